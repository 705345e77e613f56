"""One rclpy node in each module."""
