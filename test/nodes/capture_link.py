"""Writes every packet on a network interface to a file: capture_link.py INTERFACE FILE."""

import socket
import sys

ALL_PROTOCOLS = 3

if __name__ == "__main__":
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS)) as link:
        link.bind((sys.argv[1], 0))
        with open(sys.argv[2], "wb", buffering=0) as file:
            while True:
                file.write(link.recv(65536))
