"""Opens the files of a bag: by its metadata if that works, and else one by one."""

import re
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.rosbag2.reader import zstd  # type: ignore[attr-defined]

from salient_slam.core.errors import InputError
from salient_slam.io.bag.salvage import ROS1_MAGIC, SalvageReader, has_journal

_PART = re.compile(r"(.+?)(?:_(\d+))?\.(?:mcap|db3)(?:\.zstd)?")
_METADATA = "metadata.yaml"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_WHAT_A_BAG_IS = "Give a ROS 2 bag folder, its .mcap or .db3 file, or a ROS 1 .bag file"


def open_parts(path: Path, stack: ExitStack) -> tuple[list[Any], dict[str, str]]:
    """Readers in order of time, which `stack` closes, and what is wrong with which file."""
    if not path.exists():
        raise InputError(f"there is no file or folder {path}. {_WHAT_A_BAG_IS}")
    folder = path if path.is_dir() else _described_folder(path)
    failure, damage = None, {}
    if folder and (folder / _METADATA).exists():
        try:
            return [stack.enter_context(rosbag2.Reader(folder))], {}
        except Exception as error:
            failure = error
            if not _parts_in(folder) or _is_no_damage(path, error):
                raise

    readers = []
    for part in _loose_parts(folder) if folder else [path]:
        reader, trouble = _open_part(part, stack)
        readers.append(reader)
        if trouble:
            failure = failure or trouble
            kept_s = (reader.end_time - reader.start_time) / 1e9
            damage[part.name] = (
                f"it was cut off, or is damaged. Its first {reader.message_count} messages "
                f"({kept_s:.1f} s) are used. Stop the recorder with Ctrl-C and mind the disk space"
            )
    if failure and not any(reader.message_count for reader in readers):
        raise failure
    if failure and not damage:
        damage[_METADATA] = (
            "it is damaged, or lists a file that is missing. The files that are there are used. "
            "Restore it, or run 'ros2 bag reindex'"
        )
    return readers, damage


def is_ros1(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(ROS1_MAGIC)) == ROS1_MAGIC


def unpacked(data: bytes) -> bytes:
    """Only the metadata says that each message is compressed, and it may be missing."""
    return zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else data


def explain(path: Path, error: Exception) -> InputError:
    if isinstance(error, InputError):
        return error
    if isinstance(error, PermissionError):
        return InputError(f"cannot read the bag {path}: {error.strerror}")
    if _is_no_damage(path, error):
        return InputError(f"a sqlite3 bag cannot have #, ? or % in its path: rename {path}")
    cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    return InputError(f"{path} is not a bag, or is damaged: {cause}. Copy or record it again")


def _is_no_damage(path: Path, error: Exception) -> bool:
    # rosbags hands SQLite the path as a URI, without quoting it.
    is_misquoted = "open database" in str(error) and re.search("[#?%]", str(path))
    return bool(is_misquoted) or isinstance(error, PermissionError)


def _described_folder(file: Path) -> Path | None:
    """Only the metadata knows of a file's fellow parts."""
    metadata = file.with_name(_METADATA)
    if metadata.is_file():
        text = metadata.read_text(encoding="utf-8", errors="replace")
        listed = re.findall(r"^\s*- ['\"]?(.+?)['\"]?\s*$", text, re.MULTILINE)
        if file == metadata or file.name in (Path(name).name for name in listed):
            return file.parent
    if not (is_ros1(file) or _PART.fullmatch(file.name)):
        raise InputError(f"{file} is not a bag. {_WHAT_A_BAG_IS}")
    return None


def _parts_in(folder: Path) -> dict[Path, str]:
    """In order, each with the name of its recording. A half-compressed twin is left out."""
    found = [
        (match[1], int(match[2] or 0), entry)
        for entry in folder.iterdir()
        if (match := _PART.fullmatch(entry.name))
        and not (entry.suffix == ".zstd" and entry.with_suffix("").exists())
    ]
    return {entry: name for name, _, entry in sorted(found)}


def _loose_parts(folder: Path) -> list[Path]:
    """A recorder that is killed writes no metadata."""
    parts = _parts_in(folder)
    if len(set(parts.values())) == 1:
        return list(parts)
    entries = sorted(folder.iterdir())
    inside = [*parts, *(e for e in entries if e.suffix == ".bag" or (e / _METADATA).exists())]
    mend = f"Did you mean {inside[0]}?" if inside else _WHAT_A_BAG_IS
    raise InputError(f"the folder {folder} is not a bag. {mend}")


def _open_part(path: Path, stack: ExitStack) -> tuple[Any, Exception | None]:
    """A reader, and the reason if it can only salvage."""
    if path.suffix == ".zstd":
        plain = Path(stack.enter_context(TemporaryDirectory()), path.stem)
        with zstd.open(path) as source, plain.open("wb") as target, suppress(EOFError):
            shutil.copyfileobj(source, target)
        path = plain
    try:
        if has_journal(path):
            raise ValueError("it was not closed")
        return stack.enter_context((rosbag1 if is_ros1(path) else rosbag2).Reader(path)), None
    except Exception as error:
        if _is_no_damage(path, error):
            raise
        return SalvageReader(path, stack), error
