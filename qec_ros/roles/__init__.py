"""The whole behaviour of each node, with no ROS, no clock and no thread."""
