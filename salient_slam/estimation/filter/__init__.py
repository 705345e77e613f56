"""The EKF, which gives the live pose."""
