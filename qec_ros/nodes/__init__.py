"""One ROS 2 node a file, and their bringup."""
