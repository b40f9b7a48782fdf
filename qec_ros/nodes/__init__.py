"""Thin ROS shells around the loop's steps; the only importers of rclpy."""
