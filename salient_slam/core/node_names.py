"""The names of the nodes. Launch starts them by these, and parameter files address them so."""

CAMERA_NODES = ("stereo_camera", "ceiling_camera")
"""Each is named as its settings section is."""
SLAM_NODES = (
    "setup_check",
    "saliency",
    "ceiling_features",
    "laser_features",
    "loop_closer",
    "ekf_slam",
    "grid_mapper",
    "voxel_mapper",
    "places",
    "object_detector",
    "object_search",
)
NODE_NAMES = (*CAMERA_NODES, *SLAM_NODES, "simulator")
