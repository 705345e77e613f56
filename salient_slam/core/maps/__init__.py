"""The records of objects, places and voxels."""
