"""ETSI GS QKD 014: the client that each end uses, and the simulated key managers."""

from qec_ros.aliases import moved_names

__getattr__ = moved_names(__name__)
