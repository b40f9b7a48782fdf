"""The nodes' own roles in one process, on a virtual clock, with no ROS."""
