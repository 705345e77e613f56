"""Landmarks: their kinds, their life in the map, and data association."""
