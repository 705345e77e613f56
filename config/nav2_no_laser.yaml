# What nav2.launch.py laser:=false changes after nav2.yaml. Nav2 then knows only the mapped
# obstacles, which come a second or more late.
global_costmap:
  global_costmap:
    ros__parameters:
      plugins: [static_layer, inflation_layer]

local_costmap:
  local_costmap:
    ros__parameters:
      plugins: [static_layer, inflation_layer]

# Jazzy's collision monitor holds the robot still while an enabled source is silent.
collision_monitor:
  ros__parameters:
    scan:
      enabled: false
