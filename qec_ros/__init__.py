"""Encrypted control of robot arms with one-time quantum keys, for ROS 2."""
