"""The keyframe graph and its solver."""
