# Every setting, at its default. Copy this file and keep the lines you change. Launch files take
# it as params_file:=FILE, and salient-slam run as --params FILE.
# Generated from the schema by `python3 -m salient_slam.ros.launch.reference`.
/**:
  ros__parameters:
    # ekf_slam activates itself. With false, it waits for a lifecycle manager.
    autostart: true

    # TF frame names (REP 105), how images pair, and the robot's body in its base frame.
    frames:
      # The fixed frame of all results.
      map: "map"
      # The frame that wheel odometry drifts in. While this is left as it is, and TF has no such
      # frame above the base, the odometry's own frame_id is used.
      odom: "odom"
      # The frame on the robot whose pose is estimated.
      base: "base_link"
      # Left and right images pair if their stamps differ by no more. With more skew, a turn shifts
      # disparities by whole pixels. Keep it under half the time between frames. A number from 0 to
      # 0.5.
      max_stereo_skew_s: 0.01
      # The same for colour and depth images: half a frame at 30 Hz. A number from 0 to 0.5.
      max_depth_skew_s: 0.017

      # Used where TF lacks the link. `camera` is a forward or a depth camera.
      mounts:
        # One sensor on the base. At zero angles it looks ahead, upright.
        laser:
          # The frame_id of its messages. Empty for no mount.
          frame: ""
          # Forward, in m. A number from -10 to 10.
          x: 0.0
          # Left, in m. A number from -10 to 10.
          y: 0.0
          # Up, in m. A number from -10 to 10.
          z: 0.0
          # 180 is upside down. A number from -360 to 360.
          roll_deg: 0.0
          # -90 looks up. A number from -360 to 360.
          pitch_deg: 0.0
          # 90 looks left. A number from -360 to 360.
          yaw_deg: 0.0

        # One sensor on the base. At zero angles it looks ahead, upright.
        stereo:
          # The frame_id of its messages. Empty for no mount.
          frame: ""
          # Forward, in m. A number from -10 to 10.
          x: 0.0
          # Left, in m. A number from -10 to 10.
          y: 0.0
          # Up, in m. A number from -10 to 10.
          z: 0.0
          # 180 is upside down. A number from -360 to 360.
          roll_deg: 0.0
          # -90 looks up. A number from -360 to 360.
          pitch_deg: 0.0
          # 90 looks left. A number from -360 to 360.
          yaw_deg: 0.0

        # One sensor on the base. At zero angles it looks ahead, upright.
        ceiling:
          # The frame_id of its messages. Empty for no mount.
          frame: ""
          # Forward, in m. A number from -10 to 10.
          x: 0.0
          # Left, in m. A number from -10 to 10.
          y: 0.0
          # Up, in m. A number from -10 to 10.
          z: 0.0
          # 180 is upside down. A number from -360 to 360.
          roll_deg: 0.0
          # -90 looks up. A number from -360 to 360.
          pitch_deg: -90.0
          # 90 looks left. A number from -360 to 360.
          yaw_deg: 0.0

        # One sensor on the base. At zero angles it looks ahead, upright.
        camera:
          # The frame_id of its messages. Empty for no mount.
          frame: ""
          # Forward, in m. A number from -10 to 10.
          x: 0.0
          # Left, in m. A number from -10 to 10.
          y: 0.0
          # Up, in m. A number from -10 to 10.
          z: 0.0
          # 180 is upside down. A number from -360 to 360.
          roll_deg: 0.0
          # -90 looks up. A number from -360 to 360.
          pitch_deg: 0.0
          # 90 looks left. A number from -360 to 360.
          yaw_deg: 0.0

      # The robot from above. Laser echoes inside come from the robot itself, and are ignored.
      footprint:
        # From side to side; with 0, every echo counts. A number from 0 to 5.
        width_m: 0.0
        # How far it reaches ahead of the base frame. A number from 0 to 5.
        front_m: 0.0
        # How far it reaches behind. A number from 0 to 5.
        rear_m: 0.0

    # How `ekf_slam` publishes `map -> odom`.
    tf:
      # Turn it off if another node publishes that link. slam/pose goes on.
      publish_map_to_odom: true
      # It is stamped this far ahead, so that a lookup at a sensor's stamp need not wait. AMCL calls
      # this transform_tolerance. A number from 0 to 5.
      postdate_s: 0.3

    # How far the wheels are trusted. The covariance that the driver sends is never used.
    odometry:
      # First guess of the random error in m after driving 1 m; refined online. A number from 0.0001
      # to 1.
      distance_noise: 0.03
      # The same for the heading, in rad after driving 1 m or turning 1 rad. A number from 0.0001 to
      # 1.
      heading_noise: 0.06
      # Expected error of the wheel radius, as a share. A number from 0 to 0.5.
      scale_sigma: 0.02
      # Expected error of turns, as a share. A skid-steer base has 0.1 to 0.4. A number from 0 to
      # 0.5.
      turn_scale_sigma: 0.12
      # Expected veer from unequal wheels, in rad per m. A number from 0 to 0.5.
      heading_bias_sigma: 0.04

    # The gyro gives the heading, and with the accelerometer the tilt of the body.
    imu:
      # Use an IMU whenever there is one.
      enabled: true
      # Expected bias of the gyro, in rad/s. A number from 0 to 1.
      bias_sigma: 0.02
      # How far that bias wanders, in rad/s per square root of a second. A number from 0 to 0.1.
      bias_drift: 0.0001
      # Expected error of the gyro's scale, as a share. A number from 0 to 0.5.
      scale_sigma: 0.01

    # How far TF, stamps and CameraInfo may be off. A sigma of 0 takes that part as exact.
    self_calibration:
      # Of a sensor's position in the plane. A number from 0 to 1.
      position_sigma_m: 0.015
      # Of its roll, pitch and yaw. A number from 0 to 20.
      angle_sigma_deg: 2.0
      # Of its stamps against the odometry's. Offsets of up to 1 s are found. A number from 0 to
      # 0.5.
      time_offset_sigma_s: 0.08
      # Of a stereo or depth camera's focal length, as a share. A number from 0 to 0.2.
      focal_sigma: 0.015
      # Of a stereo pair's disparities. A number from 0 to 10.
      disparity_sigma_px: 0.5
      # The random error of each single stamp. A number from 0 to 0.1.
      stamp_jitter_s: 0.003
      # Of a depth camera's ranges, as a share. No drive reveals it. A number from 0 to 0.2.
      depth_scale_sigma: 0.01
      # Of a stereo pair's baseline, likewise. A number from 0 to 0.2.
      baseline_sigma: 0.005
      # Of a laser's ranges, likewise. A number from 0 to 0.2.
      laser_scale_sigma: 0.001

    # The check of the first metres for gross faults of mounts, clocks and wheels.
    setup_check:
      # Find such faults from the motion, and work around them.
      enabled: true

    # The landmark filter.
    filter:
      # A measurement that arrives later than this behind odometry is dropped. A number from 0.05 to
      # 10.
      max_delay_s: 1.0
      # Consistent sightings before a landmark may correct the pose. A whole number from 2 to 100.
      probation_sightings: 3
      # Landmarks kept in the filter; the rest sleep until seen again. A whole number from 8 to
      # 2000.
      max_landmarks: 80
      # Run the keyframe graph behind the filter, to close loops of any size. Needs GTSAM.
      close_loops: true

    # What is taken from the stereo camera.
    stereo:
      # The most keyframes a second. A slow robot needs fewer. A number from 0.1 to 60.
      rate_hz: 5.0
      # Track corners between frames. Finds wheel slip, and replaces absent wheels.
      visual_odometry: true
      # The most expected landmarks searched for in one keyframe. A whole number from 0 to 8.
      top_down_regions: 2

    # Which parts of an image count as salient regions.
    saliency:
      # Nothing below this many bits is salient. Lower it in plain rooms. A number from 0 to 10.
      min_saliency: 0.3
      # The share of the image at which salient parts stop joining. A number from 0 to 1.
      max_area: 0.45
      # The most regions reported for one image. A whole number from 1 to 1000.
      max_regions: 12

    # What is taken from the upward camera.
    ceiling:
      # How often the ceiling is looked at. A number from 0.1 to 60.
      rate_hz: 5.0
      # The most regions and lamps taken from one image. A whole number from 1 to 64.
      max_regions: 16
      # The most lines taken from one image. A whole number from 0 to 32.
      max_lines: 8

    # Corner landmarks from one forward camera.
    attention:
      # How often the forward camera is looked at. A number from 0.1 to 60.
      rate_hz: 5.0
      # The most salient regions taken from one image. A whole number from 1 to 64.
      max_regions: 16
      # The most corners tracked in one image. A whole number from 1 to 200.
      max_corners: 30
      # The most expected landmarks searched for in one image; the rest take turns. A whole number
      # from 0 to 200.
      max_targets: 16
      # Also run on the left image of a stereo pair.
      with_stereo: false

    # Recognising places from the forward camera's images alone.
    retrieval:
      # Images compared with the known places per second. A number from 0.1 to 10.
      rate_hz: 1.0
      # How long the robot must have moved since a place before it counts as a return. A number of
      # at least 1.
      min_age_s: 15.0

    # The laser's part in the pose.
    laser:
      # How often a scan is matched while the robot moves slowly; half as often if steadily. A
      # number from 0.5 to 50.
      rate_hz: 5.0

    # Detection of taught objects.
    objects:
      # One set of clusters for all objects. Without it each costs as much as the first.
      shared_clusters: true
      # A cluster's radius, in mean distances of its members; beyond is background. A number from
      # 0.5 to 10.
      alpha: 1.5
      # The vote from which a place is worth checking by SIFT. A number from 0 to 1.
      min_vote: 0.05
      # How many pixels around an image's best votes SIFT looks at. A whole number from 10000 to
      # 10000000.
      sift_pixels: 130000

    # The laser occupancy grid.
    grid:
      # Side of a cell. A number from 0.01 to 1.
      resolution_m: 0.05
      # Longer beams clear this far and mark nothing. A number from 0.5 to 100.
      max_range_m: 20.0
      # How far a beam without an echo (+inf) clears; 0 ignores such beams. A number from 0 to 100.
      no_echo_range_m: 3.0
      # Side of the square, around the middle of the drive, outside which scans are skipped. A
      # number from 10 to 2000.
      max_extent_m: 400.0

    # The 3D map from a stereo or depth camera.
    voxels:
      # Map voxels. Off, they cost nothing, and saved ones are kept.
      enabled: true
      # salient maps the most pressing obstacles first, within a budget; dense maps every pixel. One
      # of salient, dense.
      mode: "salient"
      # The keypoints that carry saliency. One of orb, sift, harris_laplace.
      features: "orb"
      # How often a view is taken; up to three times as often in a turn. A number from 0.1 to 30.
      rate_hz: 1.0
      # The most rays that a salient view may cast. A whole number from 100 to 1000000.
      budget_rays: 3000
      # Side of a voxel. A number from 0.02 to 0.5.
      resolution_m: 0.05
      # Space at a greater depth than this stays unknown. A number from 0.5 to 6.
      range_m: 5.0
      # Obstacles are mapped only where the sigma of their depth is less. A number from 0.005 to 1.
      max_error_m: 0.075
      # Anything lower, above the base frame, is ground. A number from -1 to 1.
      ground_m: 0.1
      # Anything higher, above the base frame, is no obstacle. A number from 0.1 to 5.
      robot_height_m: 1.2

    # The topological map, doors and rooms.
    places:
      # A node is laid when none in plain view is this near. A number from 0.5 to 3.
      node_spacing_m: 1.0
      # A wider opening in a wall is no door. A number from 0.6 to 3.
      max_door_width_m: 1.2

    # Placing taught objects in the map.
    object_map:
      # A folder of objects to teach: NAME.jpg, or a folder NAME/ of views, for each.
      pictures: ""
      # Frames searched for objects per second. A number from 0.05 to 30.
      look_rate_hz: 1.0
      # Places from which an object must be seen if SIFT cannot verify it. A whole number from 2 to
      # 10.
      viewpoints_unverified: 3
      # Looks in a row that must show an object's place empty before it is given up. A whole number
      # from 1 to 1000.
      misses_to_give_up: 3

    # The limits of the pan-tilt-zoom camera. The defaults are the Canon VC-C4's.
    ptz:
      # To either side. A number from 0 to 180.
      max_pan_deg: 98.0
      # Downwards is negative. A number from -90 to 0.
      min_tilt_deg: -30.0
      # Upwards is positive. A number from 0 to 90.
      max_tilt_deg: 88.0
      # The longest focal length over the shortest. A number from 1 to 100.
      max_zoom: 16.0

    # Active search for an object.
    search:
      # The one to search with. Launch files choose it from sensors:=. One of ptz, forward, stereo,
      # depth.
      camera: "ptz"
      # Of the smallest object; it decides the zoom. A number from 0.01 to 2.
      object_size_m: 0.1
      # A node this near a searched one of its room is skipped. A number from 0 to 20.
      view_spacing_m: 2.5
      # Votes to zoom in on at each heading of the base. A whole number from 1 to 50.
      close_looks: 4
      # A goal on goal_pose is unreachable when the robot stands elsewhere for this long. A number
      # from 1 to 600.
      patience_s: 20.0

    # Gaze control: the object_search node steers the pan-tilt camera while no search is on.
    gaze:
      # Whether it does.
      enabled: false
      # Look for known landmarks when the pose is less certain than this. A number from 0 to 10.
      redetect_sigma_m: 0.1
      # Time for which each choice is held. A number from 0.5 to 60.
      dwell_s: 3.0

    # The stereo_camera node. Launch starts it when `source` is set.
    stereo_camera:
      # A V4L2 device, a GStreamer pipeline, a video file or a folder of images.
      source: ""
      # What camera_calibration saved: a YAML file, ost.txt, their folder or the .tar.gz.
      calibration: ""
      # The most frames published per second, and the pace of a folder. A number from 0.1 to 120.
      rate_hz: 15.0
      # Of one image, asked of a V4L2 device; 0 is the calibration's. A whole number from 0 to
      # 16384.
      width: 0
      # Likewise. A whole number from 0 to 16384.
      height: 0
      # Asked of a V4L2 device. MJPG spares the USB bus. One of any, MJPG, YUYV.
      pixel_format: "any"
      # Start a file or a folder again at its end.
      loop: false
      # The right camera. If empty, `source` gives both images side by side, left first.
      right_source: ""
      # Frames of two devices that were taken further apart are no pair. A number from 0 to 1.
      max_skew_s: 0.01
      # The left camera's optical frame.
      frame: "stereo_optical"

    # The ceiling_camera node. Launch starts it when `source` is set.
    ceiling_camera:
      # A V4L2 device, a GStreamer pipeline, a video file or a folder of images.
      source: ""
      # What camera_calibration saved: a YAML file, ost.txt, their folder or the .tar.gz.
      calibration: ""
      # The most frames published per second, and the pace of a folder. A number from 0.1 to 120.
      rate_hz: 15.0
      # Of one image, asked of a V4L2 device; 0 is the calibration's. A whole number from 0 to
      # 16384.
      width: 0
      # Likewise. A whole number from 0 to 16384.
      height: 0
      # Asked of a V4L2 device. MJPG spares the USB bus. One of any, MJPG, YUYV.
      pixel_format: "any"
      # Start a file or a folder again at its end.
      loop: false
      # The camera's optical frame.
      frame: "ceiling_optical"

    # Where self-calibration starts. `salient-slam calibrate` writes this section.
    calibration:
      # The pose of the left camera's rectified optical frame, its time offset and its lenses.
      stereo:
        # The frame_id of its messages. Empty if it is not calibrated.
        frame: ""
        # Forward, in m. A number from -10 to 10.
        x: 0.0
        # Left, in m. A number from -10 to 10.
        y: 0.0
        # Up, in m. A number from -10 to 10.
        z: 0.0
        # About the base's x axis, first. A number from -360 to 360.
        roll_deg: 0.0
        # About its y axis. A number from -360 to 360.
        pitch_deg: 0.0
        # About its z axis, last. A number from -360 to 360.
        yaw_deg: 0.0
        # How much later its stamps are than the odometry's. A number from -2 to 2.
        stamps_late_s: 0.0
        # What is still a guess, such as x_m, yaw_rad or stamps_late_s, separated by commas.
        unrevealed: ""
        # The true focal length is CameraInfo's times one plus this. A number from -0.5 to 0.5.
        focal_error: 0.0
        # To be added to measured disparities. A number from -10 to 10.
        disparity_offset_px: 0.0

      # The pose of one camera's optical frame in the base frame, its time offset and its lens.
      depth:
        # The frame_id of its messages. Empty if it is not calibrated.
        frame: ""
        # Forward, in m. A number from -10 to 10.
        x: 0.0
        # Left, in m. A number from -10 to 10.
        y: 0.0
        # Up, in m. A number from -10 to 10.
        z: 0.0
        # About the base's x axis, first. A number from -360 to 360.
        roll_deg: 0.0
        # About its y axis. A number from -360 to 360.
        pitch_deg: 0.0
        # About its z axis, last. A number from -360 to 360.
        yaw_deg: 0.0
        # How much later its stamps are than the odometry's. A number from -2 to 2.
        stamps_late_s: 0.0
        # What is still a guess, such as x_m, yaw_rad or stamps_late_s, separated by commas.
        unrevealed: ""
        # The true focal length is CameraInfo's times one plus this. A number from -0.5 to 0.5.
        focal_error: 0.0

      # The pose of one camera's optical frame in the base frame, its time offset and its lens.
      ceiling:
        # The frame_id of its messages. Empty if it is not calibrated.
        frame: ""
        # Forward, in m. A number from -10 to 10.
        x: 0.0
        # Left, in m. A number from -10 to 10.
        y: 0.0
        # Up, in m. A number from -10 to 10.
        z: 0.0
        # About the base's x axis, first. A number from -360 to 360.
        roll_deg: 0.0
        # About its y axis. A number from -360 to 360.
        pitch_deg: 0.0
        # About its z axis, last. A number from -360 to 360.
        yaw_deg: 0.0
        # How much later its stamps are than the odometry's. A number from -2 to 2.
        stamps_late_s: 0.0
        # What is still a guess, such as x_m, yaw_rad or stamps_late_s, separated by commas.
        unrevealed: ""
        # The true focal length is CameraInfo's times one plus this. A number from -0.5 to 0.5.
        focal_error: 0.0

      # The pose of one camera's optical frame in the base frame, its time offset and its lens.
      forward:
        # The frame_id of its messages. Empty if it is not calibrated.
        frame: ""
        # Forward, in m. A number from -10 to 10.
        x: 0.0
        # Left, in m. A number from -10 to 10.
        y: 0.0
        # Up, in m. A number from -10 to 10.
        z: 0.0
        # About the base's x axis, first. A number from -360 to 360.
        roll_deg: 0.0
        # About its y axis. A number from -360 to 360.
        pitch_deg: 0.0
        # About its z axis, last. A number from -360 to 360.
        yaw_deg: 0.0
        # How much later its stamps are than the odometry's. A number from -2 to 2.
        stamps_late_s: 0.0
        # What is still a guess, such as x_m, yaw_rad or stamps_late_s, separated by commas.
        unrevealed: ""
        # The true focal length is CameraInfo's times one plus this. A number from -0.5 to 0.5.
        focal_error: 0.0

      # The pose of one sensor's frame in the base frame, and its time offset.
      laser:
        # The frame_id of its messages. Empty if it is not calibrated.
        frame: ""
        # Forward, in m. A number from -10 to 10.
        x: 0.0
        # Left, in m. A number from -10 to 10.
        y: 0.0
        # Up, in m. A number from -10 to 10.
        z: 0.0
        # About the base's x axis, first. A number from -360 to 360.
        roll_deg: 0.0
        # About its y axis. A number from -360 to 360.
        pitch_deg: 0.0
        # About its z axis, last. A number from -360 to 360.
        yaw_deg: 0.0
        # How much later its stamps are than the odometry's. A number from -2 to 2.
        stamps_late_s: 0.0
        # What is still a guess, such as x_m, yaw_rad or stamps_late_s, separated by commas.
        unrevealed: ""

      # The pose of one sensor's frame in the base frame, and its time offset.
      imu:
        # The frame_id of its messages. Empty if it is not calibrated.
        frame: ""
        # Forward, in m. A number from -10 to 10.
        x: 0.0
        # Left, in m. A number from -10 to 10.
        y: 0.0
        # Up, in m. A number from -10 to 10.
        z: 0.0
        # About the base's x axis, first. A number from -360 to 360.
        roll_deg: 0.0
        # About its y axis. A number from -360 to 360.
        pitch_deg: 0.0
        # About its z axis, last. A number from -360 to 360.
        yaw_deg: 0.0
        # How much later its stamps are than the odometry's. A number from -2 to 2.
        stamps_late_s: 0.0
        # What is still a guess, such as x_m, yaw_rad or stamps_late_s, separated by commas.
        unrevealed: ""

      # What must be added to the readings of the wheels and the gyro. Zero if it is not known.
      wheels:
        # Per metre driven. A number from -1 to 1.
        distance_scale_error: 0.0
        # To the heading, per metre driven. A number from -1 to 1.
        heading_bias_rad_per_m: 0.0
        # Per radian turned. A number from -1 to 1.
        turn_scale_error: 0.0
        # Per metre driven sideways. A number from -1 to 1.
        sideways_scale_error: 0.0
        # To the left, per radian turned. A number from -1 to 1.
        sideways_m_per_rad: 0.0
        # Per radian that the gyro reads. A number from -1 to 1.
        gyro_scale_error: 0.0

    # Where and when the nodes save the map. The command line saves into its output folder.
    session:
      # The file. If it holds a map other than the one loaded, a number is added to the name.
      save_to: "session.slam"
      # Time between saves; with 0, only slam/save_map and shutdown save. A number from 0 to 86400.
      save_period_s: 60.0
      # The file that slam/load_map loads.
      load_from: ""

    # The simulated building and drive.
    simulator:
      # Decides the building, the route and all noise. A whole number of at least 0.
      seed: 0
      # Rows of rooms. A whole number from 1 to 20.
      rows: 2
      # Columns of rooms. A whole number from 1 to 20.
      columns: 2
      # Tours of all the rooms. A whole number from 1 to 100.
      laps: 1
      # What the ceiling looks like. One of varied, tiled, lamp_grid, blank.
      ceiling: "varied"
      # Of the 4:3 stereo images, in pixels; the ceiling camera has half. A whole number from 64 to
      # 1920.
      image_width: 640
      # Frame rate of all cameras. A number from 0.1 to 60.
      camera_hz: 5.0
      # A depth camera takes the place of the stereo pair.
      depth_camera: false
      # A false turn that the wheels report halfway through the drive. A number from -180 to 180.
      wheel_slip_deg: 0.0
      # Boxes of 10 cm on tables and cabinets. A whole number from 0 to 10.
      objects: 0
      # The simulator node follows goal_pose, has a pan-tilt-zoom camera and never stops.
      steered: false
      # How the robot steers. One of differential, skid, mecanum.
      base: "differential"
      # What is wrong with the robot, separated by commas: mounts, clocks, lenses, sway, people,
      # laser, imu, stall, push, reset, gap; or none, ordinary or all. Empty is ordinary in the
      # demo, and none elsewhere.
      faults: ""
