"""Visual odometry and salient landmarks from a stereo or depth camera."""
