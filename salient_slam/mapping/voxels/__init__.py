"""The 3D map: depth views anchored to the trajectory, and the voxels drawn from them."""

from salient_slam.core.maps.voxels import VoxelSettings
from salient_slam.mapping.voxels.stage import VoxelMapper

__all__ = ["VoxelMapper", "VoxelSettings"]
