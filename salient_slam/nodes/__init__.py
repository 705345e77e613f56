"""One thin rclpy node per stage. The only part of the package that imports ROS."""
