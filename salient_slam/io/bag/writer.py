"""Writes sensor records as a ROS 2 bag."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from salient_slam.core.records import Mount, SensorRecord
from salient_slam.io.sensors.message_builder import MessageBuilder, mount_in_tf, nanoseconds
from salient_slam.settings import FrameSettings

# The newest bag version whose QoS notation Humble can parse.
_BAG_VERSION: Literal[8] = 8
_UNLIMITED = interfaces.QosTime(0, 0)
# So that `ros2 bag play` hands the mounts to nodes that start late.
_LATCHED = interfaces.Qos(
    history=interfaces.QosHistory.KEEP_LAST,
    depth=1,
    reliability=interfaces.QosReliability.RELIABLE,
    durability=interfaces.QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=interfaces.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)


def write_bag(
    folder: Path,
    records: Iterable[SensorRecord],
    frames: FrameSettings,
    arrival: Callable[[SensorRecord], float] = attrgetter("stamp"),
    storage: Literal["mcap", "sqlite3"] = "mcap",
) -> None:
    """Stream records into a new folder. `arrival` gives the time at which each is logged."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    builder = MessageBuilder(lambda name, /, **fields: store.types[name](**fields), frames)
    connections: dict[str, interfaces.Connection] = {}
    mounts: dict[str, Mount] = {}

    def write(topic: str, message: Any, time_s: float) -> None:
        if topic not in connections:
            connections[topic] = writer.add_connection(
                "/" + topic.lstrip("/"),
                message.__msgtype__,
                typestore=store,
                offered_qos_profiles=[_LATCHED] if topic == "/tf_static" else [],
            )
        data = store.serialize_cdr(message, message.__msgtype__)
        writer.write(connections[topic], nanoseconds(time_s), data)

    plugin = StoragePlugin[storage.upper()]
    with Writer(folder, version=_BAG_VERSION, storage_plugin=plugin) as writer:
        for record in records:
            time_s = arrival(record)
            if (mount := mount_in_tf(record)) and mount.frame not in mounts:
                mounts[mount.frame] = mount
                write("/tf_static", builder.static_tf(record.stamp, mounts.values()), time_s)
            for topic, message in builder.messages(record):
                write(topic, message, time_s)
