# PowerBot. The footprint, and the laser's x and its hanging upside down, are those of ARIA's
# parameter files. The laser's height and the noise are first guesses, not measurements.
/**:
  ros__parameters:
    frames:
      mounts:
        # For a laser driver of its own. rosaria2 puts its scan's frame in TF, and needs no mount.
        laser: {frame: laser, x: 0.251, z: 0.2, roll_deg: 180.0}
      footprint: {width_m: 0.68, front_m: 0.369, rear_m: 0.542}
    # The radius of air tyres changes with the load and the pressure.
    odometry: {distance_noise: 0.03, heading_noise: 0.06, scale_sigma: 0.03, turn_scale_sigma: 0.06}
