"""Images, camera calibration and camera drivers."""
