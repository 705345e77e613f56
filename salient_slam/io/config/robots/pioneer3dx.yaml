# Pioneer 3-DX. The footprint and the laser's x are those of ARIA's parameter files. The laser's
# height and the noise are first guesses, not measurements.
/**:
  ros__parameters:
    frames:
      mounts:
        # For a laser driver of its own. rosaria2 puts its scan's frame in TF, and needs no mount.
        laser: {frame: laser, x: 0.021, z: 0.3}
      footprint: {width_m: 0.425, front_m: 0.21, rear_m: 0.301}
    odometry: {distance_noise: 0.02, heading_noise: 0.05}
