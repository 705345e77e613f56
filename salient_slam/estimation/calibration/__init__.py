"""Online calibration: each sensor's extrinsics, time offset and intrinsics as filter state."""
