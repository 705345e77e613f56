"""Observations and motion in, the pose and the landmarks out."""
