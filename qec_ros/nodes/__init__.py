"""One ROS 2 node a file. Only this folder imports rclpy."""
