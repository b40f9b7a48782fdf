"""The frames, and one class for each node's role: no ROS, no clock and no thread."""
