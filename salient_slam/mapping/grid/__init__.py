"""The occupancy grid of the laser."""
