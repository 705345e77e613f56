# What nav2.launch.py changes in the nav2_params.yaml of the installed nav2_bringup, whose plugins
# differ from one ROS release to the next. It then puts in your frames, topics and footprint.
global_costmap:
  global_costmap:
    ros__parameters:
      plugins: [static_layer, obstacle_layer, inflation_layer]
      # There is no map -> odom until the robot is localised. Jazzy would give up after 60 s.
      initial_transform_timeout: 86400.0
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /map/merged
        map_subscribe_transient_local: true
        # A stray voxel under the robot must not stop the planner.
        footprint_clearing_enabled: true

local_costmap:
  local_costmap:
    ros__parameters:
      # With the static layer, the controller too keeps clear of what only the camera sees.
      plugins: [static_layer, voxel_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /map/merged
        map_subscribe_transient_local: true

# Nav2's own file leaves these to their defaults. They are named so that they can be replaced.
controller_server:
  ros__parameters:
    odom_topic: odom

smoother_server:
  ros__parameters:
    robot_base_frame: base_link
