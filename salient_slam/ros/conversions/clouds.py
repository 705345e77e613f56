"""Any NumPy record array as a PointCloud2 with named fields, and back."""

import array
import math
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from salient_slam.core.arrays import Rows
from salient_slam.core.errors import InputError

_DATATYPES = {
    "i1": PointField.INT8,
    "u1": PointField.UINT8,
    "i2": PointField.INT16,
    "u2": PointField.UINT16,
    "i4": PointField.INT32,
    "u4": PointField.UINT32,
    "f4": PointField.FLOAT32,
    "f8": PointField.FLOAT64,
}


def cloud_from_rows(header: Header, rows: Rows) -> PointCloud2:
    """One point per row. RViz draws the cloud if the rows have `x`, `y` and `z`."""
    rows = np.ascontiguousarray(rows, rows.dtype.newbyteorder("="))
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=_fields(rows.dtype),
        is_bigendian=sys.byteorder == "big",
        point_step=rows.itemsize,
        row_step=rows.nbytes,
        data=array.array("B", rows.tobytes()),
    )


def rows_from_cloud(
    cloud: PointCloud2, dtype: "np.dtype[Any]", optional: Collection[str] = ()
) -> Rows:
    """The fields that `dtype` names, in whatever order and with whatever padding they come.

    The `optional` ones are zero if the cloud lacks them.
    """
    offered = {field.name: field for field in cloud.fields}
    wanted = [one for one in _fields(dtype) if one.name in offered or one.name not in optional]
    for field in wanted:
        found = offered.get(field.name)
        if found is None or (found.datatype, found.count) != (field.datatype, field.count):
            raise InputError(
                f"the cloud has no field '{field.name}' of type {dtype[field.name]}. "
                "Run the same version of salient_slam on both sides"
            )
    order: Any = ">" if cloud.is_bigendian else "<"
    layout: Any = {
        "names": [field.name for field in wanted],
        "formats": [dtype[field.name].newbyteorder(order) for field in wanted],
        "offsets": [offered[field.name].offset for field in wanted],
        "itemsize": cloud.point_step,
    }
    if not cloud.height * cloud.width:
        return np.empty(0, dtype)
    try:
        shape, strides = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
        points = np.ndarray(shape, np.dtype(layout), bytes(cloud.data), strides=strides)
        if points.nbytes > len(cloud.data):
            raise ValueError("its rows overlap")
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"the cloud is damaged: {len(cloud.data)} bytes do not hold "
            f"{cloud.width}x{cloud.height} points of {cloud.point_step} bytes with its fields"
        ) from None
    rows = np.zeros(points.size, dtype)
    rows[layout["names"]] = points.reshape(-1)
    return rows


def _fields(dtype: "np.dtype[Any]") -> list[PointField]:
    fields = []
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        datatype, count = _DATATYPES.get(kind.base.str[1:]), math.prod(kind.shape)
        if datatype is None:  # PointField has no name for it (bool, 64-bit integers, text).
            datatype, count = PointField.UINT8, kind.itemsize
        fields.append(PointField(name=name, offset=offset, datatype=datatype, count=count))
    return fields
