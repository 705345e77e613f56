"""session.slam, the saved map: loading it, and saving it so that no map is ever lost."""

import itertools
import math
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from salient_slam.core.errors import InputError
from salient_slam.core.parts import ESTIMATOR_PART, Parts
from salient_slam.core.timing.saved_stamps import shift_stamps, stamp_columns, stamp_range
from salient_slam.io.results.output import OutputError, flush_folder
from salient_slam.io.session.file_format import HEADER, FormatError, check_header, pack, unpack

SESSION = "session.slam"
PAST_ENDS_S = -3600.0
"""Where a loaded map's last stamp lands: so long ago that no stage takes it for recent."""
ABANDONED_AFTER_S = 600.0
"""A draft this old was left by a save that was killed."""


@dataclass(frozen=True, eq=False)
class Session:
    """A loaded map."""

    path: Path
    packed: bytes
    """The file as it was read."""
    parts: Parts
    """With stamps moved into the past."""
    moved_s: float = 0.0
    """What that added to them."""

    @property
    def fingerprint(self) -> bytes:
        return self.packed[: HEADER.size]


def load_session(path: Path | str) -> Session:
    """Raises InputError, naming the file, unless it is a whole map of a version that we read."""
    path = Path(path)
    try:
        if path.is_dir():
            raise FormatError(f"is a folder. Give the file, such as {path / SESSION}")
        if path.exists() and not path.is_file():
            raise FormatError("is not an ordinary file. Copy the map into one")
        with path.open("rb") as file:
            start = file.read(HEADER.size)
            check_header(start, os.fstat(file.fileno()).st_size)
            packed = start + file.read()
        parts = unpack(packed)
        if ESTIMATOR_PART not in parts:
            raise FormatError(f"has no '{ESTIMATOR_PART}' part. Use a backup, or map again")
        moved_s = move_into_the_past(parts)
    except OSError as error:
        raise InputError(f"cannot read the map {path}: {error.strerror or error}") from None
    except FormatError as error:
        raise InputError(f"{path} {error}") from None
    return Session(path, packed, parts, moved_s)


class SessionWriter:
    """Saves to one file again and again, and replaces only what it loaded or wrote itself.

    If `path` holds anything else, the map goes beside it, under a numbered name.
    """

    def __init__(self, path: Path, loaded: Session | None = None) -> None:
        self._wanted = self._path = Path(os.path.realpath(path))
        self._ours = {loaded.fingerprint} if loaded else set()

    def save(self, parts: Parts) -> Path:
        """Returns where the map went. After an OutputError, or a kill, the last one is whole."""
        packed = pack(parts)
        try:
            self._wanted.parent.mkdir(parents=True, exist_ok=True)
            with _draft(self._wanted, packed) as draft:
                self._path = next(name for name in self._names() if self._put(draft, name))
            self._ours = {packed[: HEADER.size]}
            flush_folder(self._path.parent)
        except OSError as error:
            raise OutputError(
                f"cannot save the map to {self._path}: {error.strerror or error}. "
                "Make room or permission there, or change session.save_to"
            ) from None
        return self._path

    def _names(self) -> Iterator[Path]:
        yield self._path
        for number in itertools.count(2):
            yield self._wanted.parent / f"{self._wanted.stem}-{number}{self._wanted.suffix}"

    def _put(self, draft: Path, target: Path) -> bool:
        if _fingerprint(target) not in self._ours:
            try:
                os.link(draft, target)  # Unlike a rename, it fails if another robot came first.
                return True
            except OSError:  # Also where the file system has no links.
                if os.path.lexists(target):
                    return False
        draft.replace(target)
        return True


def _fingerprint(path: Path) -> bytes:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(HEADER.size)
    return b""


@contextmanager
def _draft(target: Path, packed: bytes) -> Iterator[Path]:
    """A file beside the target, complete and on the disk."""
    for earlier in target.parent.glob(".*.slam-draft"):
        with suppress(OSError):
            if earlier.stat().st_mtime < time.time() - ABANDONED_AFTER_S:
                earlier.unlink()
    draft = target.parent / f".{uuid.uuid4().hex}.slam-draft"
    try:
        with draft.open("xb") as file:
            file.write(packed)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def move_into_the_past(parts: Parts) -> float:
    """Returns what it added to the stamps."""
    for name, column in stamp_columns(parts):
        if column.dtype != np.float64:
            raise FormatError(f"has stamps of the wrong type in '{name}'. Map again")
    last = stamp_range(parts)[1]
    # Whole seconds round no stamp needlessly.
    moved_s = math.floor(PAST_ENDS_S - last) if math.isfinite(last) else 0
    shift_stamps(parts, moved_s)
    return moved_s
