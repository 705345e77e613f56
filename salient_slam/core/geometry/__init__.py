"""Poses, cameras, the frame tree and scan matching."""
