"""Checks of a robot's set-up, for bags and running nodes alike."""
