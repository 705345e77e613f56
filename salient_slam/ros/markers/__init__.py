"""Displays for RViz."""
