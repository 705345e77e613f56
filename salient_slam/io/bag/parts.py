"""Opens the files of a bag: one by one, since its metadata may be wrong or missing."""

import re
import shutil
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2

from salient_slam.core.errors import InputError
from salient_slam.io.bag.compression import decompress, open_zstd
from salient_slam.io.bag.metadata import METADATA, REINDEX, Metadata, read_metadata
from salient_slam.io.bag.salvage import ROS1_MAGIC, SalvageReader, has_journal

_PART = re.compile(r"(.+?)(?:_(\d+))?\.(?:mcap|db3)(?:\.zstd)?")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_WHAT_A_BAG_IS = "Give a ROS 2 bag folder, its .mcap or .db3 file, or a ROS 1 .bag file"


def open_parts(path: Path, stack: ExitStack) -> tuple[list[Any], dict[str, str]]:
    """Readers in order of time, which `stack` closes, and what is wrong with which file."""
    if not path.exists():
        raise InputError(f"there is no file or folder {path}. {_WHAT_A_BAG_IS}")
    folder = path if path.is_dir() else _described_folder(path)
    metadata, failure = None, None
    if folder and (folder / METADATA).exists():
        try:
            metadata = read_metadata(folder)
        except ValueError as error:
            failure = error
            if not _parts_in(folder):
                raise
    parts = metadata.files if metadata else _loose_parts(folder) if folder else [path]
    readers, damage = _open_each(parts, stack)
    if failure and not damage:
        damage[METADATA] = (
            "it is damaged, or lists a file that is missing. The files that are there are used. "
            + REINDEX
        )
    elif metadata and not damage and (fault := _metadata_fault(metadata, readers)):
        damage[METADATA] = fault
    return readers, damage


def _open_each(parts: list[Path], stack: ExitStack) -> tuple[list[Any], dict[str, str]]:
    readers, damage, failure = [], {}, None
    for part in parts:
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
    return readers, damage


def _metadata_fault(metadata: Metadata, readers: list[Any]) -> str | None:
    present = _parts_in(metadata.files[0].parent)
    recordings = {present.get(file) for file in metadata.files}
    listed = {file.name.removesuffix(".zstd") for file in metadata.files}
    for part, recording in present.items():
        if recording in recordings and part.name.removesuffix(".zstd") not in listed:
            return f"it does not list {part.name}, which is therefore not read. {REINDEX}"
    counts: Counter[str] = Counter()
    for connection in (one for reader in readers for one in reader.connections):
        counts[connection.topic] += connection.msgcount
    starts_ns = [reader.start_time for reader in readers if reader.message_count]
    return metadata.disagreement(counts, min(starts_ns, default=metadata.start_ns))


def is_ros1(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(ROS1_MAGIC)) == ROS1_MAGIC


def unpacked(data: bytes) -> bytes:
    """Only the metadata says that each message is compressed, and it may be missing."""
    return decompress(data, "zstd") if data[:4] == _ZSTD_MAGIC else data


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
    metadata = file.with_name(METADATA)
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
    inside = [*parts, *(e for e in entries if e.suffix == ".bag" or (e / METADATA).exists())]
    mend = f"Did you mean {inside[0]}?" if inside else _WHAT_A_BAG_IS
    raise InputError(f"the folder {folder} is not a bag. {mend}")


def _open_part(path: Path, stack: ExitStack) -> tuple[Any, Exception | None]:
    """A reader, and the reason if it can only salvage."""
    if path.suffix == ".zstd":
        plain = Path(stack.enter_context(TemporaryDirectory()), path.stem)
        with open_zstd(path) as source, plain.open("wb") as target, suppress(EOFError):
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
