"""Encrypted control over ROS 2, with keys from quantum key distribution."""

__version__ = "0.1.0"
