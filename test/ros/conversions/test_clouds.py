import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from salient_slam.core.errors import InputError
from salient_slam.core.records import KEYPOINT_ROW
from salient_slam.ros.conversions.clouds import cloud_from_rows, rows_from_cloud

KINDS = st.sampled_from(["i1", "u1", ">i2", "u2", "i4", "u4", "i8", "f2", "f4", ">f8", "?", "S5"])
SHAPES = st.sampled_from([(), (1,), (3,), (2, 3)])


@st.composite
def record_arrays(draw):
    columns = draw(st.lists(st.tuples(KINDS, SHAPES), min_size=1, max_size=4))
    dtype = np.dtype([(f"f{i}", *column) for i, column in enumerate(columns)], draw(st.booleans()))
    rows = np.zeros(draw(st.integers(0, 4)), dtype)
    for name, (kind, shape) in zip(dtype.names, columns, strict=True):
        rows[name] = draw(hnp.arrays(kind, (len(rows), *shape)))
    return rows[:: draw(st.sampled_from([1, 2, -1]))]


@given(record_arrays())
def test_any_record_array_survives_the_wire(rows):
    sent = serialize_message(cloud_from_rows(Header(), rows))
    received = rows_from_cloud(deserialize_message(sent, PointCloud2), rows.dtype)
    assert received.dtype == rows.dtype
    for name in rows.dtype.names:
        np.testing.assert_array_equal(received[name], rows[name])


def test_fields_are_described_as_other_readers_expect():
    fields = cloud_from_rows(Header(), np.zeros(2, KEYPOINT_ROW)).fields
    assert fields[1] == PointField(name="y", offset=4, datatype=PointField.FLOAT32, count=1)
    assert (fields[6].datatype, fields[6].count) == (PointField.UINT8, 128)


def test_a_foreign_layout_is_read_by_name():
    points = np.array([[(7, 1.5)], [(8, 2.5)]], [("other", ">u2"), ("x", ">f4")])
    cloud = PointCloud2(
        height=2,
        width=1,
        fields=[PointField(name="x", offset=2, datatype=PointField.FLOAT32, count=1)],
        is_bigendian=True,
        point_step=6,
        row_step=8,
        data=array.array("B", b"".join(row.tobytes() + b"\0\0" for row in points)),
    )
    assert rows_from_cloud(cloud, np.dtype([("x", "f4")]))["x"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"width": 3}, "damaged"),
        ({"point_step": 4}, "damaged"),
        ({"height": 10**9, "row_step": 0}, "damaged"),
        ({"fields": []}, "no field 'x'"),
    ],
)
def test_a_damaged_cloud_is_refused(damage, message):
    cloud = cloud_from_rows(Header(), np.zeros(2, KEYPOINT_ROW))
    for field, value in damage.items():
        setattr(cloud, field, value)
    with pytest.raises(InputError, match=message):
        rows_from_cloud(cloud, KEYPOINT_ROW)
