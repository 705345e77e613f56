"""Noticing that tracking is lost, and finding the robot again."""
