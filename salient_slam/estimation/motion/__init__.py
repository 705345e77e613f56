"""Dead reckoning, and the motion model of the filter."""
