"""Sends the robot to a pose, through Nav2."""
