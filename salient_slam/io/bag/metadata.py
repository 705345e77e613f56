"""A ROS 2 bag's metadata.yaml. People edit it, so it only lists the files and is checked."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import yaml

METADATA = "metadata.yaml"
START_TOLERANCE_S = 1.0
REINDEX = "Restore it, or run 'ros2 bag reindex'"


@dataclass(frozen=True)
class Metadata:
    files: list[Path]
    counts: Counter[str]
    """Messages, by topic."""
    start_ns: int

    def disagreement(self, counts: Mapping[str, int], start_ns: int) -> str | None:
        """With what the files hold: the cause and the mend."""
        if short := [topic for topic, count in self.counts.items() if counts.get(topic, 0) < count]:
            return (
                f"it declares {self.counts[short[0]]} messages on {short[0]}, but the files hold "
                f"{counts.get(short[0], 0)}. Copy the bag again, or run 'ros2 bag reindex'"
            )
        if abs(off_s := (self.start_ns - start_ns) / 1e9) > START_TOLERANCE_S:
            return (
                f"its starting_time is {abs(off_s):.1f} s {'after' if off_s > 0 else 'before'} "
                f"the first message. All messages are used. {REINDEX}"
            )
        return None


def read_metadata(folder: Path) -> Metadata:
    """Raises ValueError if it is damaged, or lists a file that is missing."""
    content = (folder / METADATA).read_bytes()
    try:
        # Every value stays text, so that no edit to one that is not used here can fail.
        bag = yaml.load(content, yaml.BaseLoader)["rosbag2_bagfile_information"]
        names = [PureWindowsPath(name).name for name in bag["relative_file_paths"]]
        counts: Counter[str] = Counter()
        for entry in bag["topics_with_message_count"]:
            counts[entry["topic_metadata"]["name"]] += int(entry["message_count"])
        start_ns = int(bag["starting_time"]["nanoseconds_since_epoch"])
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        raise ValueError(f"its {METADATA} cannot be read") from None
    files = [folder / name for name in dict.fromkeys(names)]
    if missing := [file.name for file in files if not file.is_file()]:
        raise ValueError(f"its {METADATA} lists {missing[0]}, which is missing")
    if not files:
        raise ValueError(f"its {METADATA} lists no file")
    return Metadata(files, counts, start_ns)
