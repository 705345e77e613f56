"""Names for the kinds of array that appear in signatures."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Image: TypeAlias = NDArray[Any]
"""8-bit pixels: (rows, columns) grey or (rows, columns, 3) BGR."""
Pose: TypeAlias = NDArray[Any]
"""A planar pose (x m, y m, heading rad), or a stack of them along the first axes."""
Transform: TypeAlias = NDArray[Any]
"""A 4x4 rigid transform. `a_from_b` takes coordinates in frame b to frame a."""
Rows: TypeAlias = NDArray[Any]
"""A one-dimensional NumPy record array; it travels over ROS as a PointCloud2."""
Part: TypeAlias = dict[str, NDArray[Any]]
"""What one stage keeps in a saved map: plain or record arrays, by name.

On loading, every array whose name ends in "stamps" and every field whose name ends in "stamp" is
shifted by one offset to before zero, so that the saved past precedes any new data.
"""
