"""Puts a command's results into their folder all together, or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from salient_slam.core.errors import SalientSlamError

UNFINISHED = ".unfinished-"


class OutputError(SalientSlamError):
    """The results cannot be written."""


@contextmanager
def staged(folder: Path | str, superseded: Collection[str] = ()) -> Iterator[Path]:
    """Yield an empty folder to write in; if the block succeeds, move its files into `folder`.

    `superseded` names earlier results that go even if this run has none of that name. Other
    files stay. After a failure or Ctrl-C, `folder` is as it was. A folder that cannot be
    written is refused on entry, before the work.
    """
    folder = Path(folder)
    try:
        with ExitStack() as locks, ExitStack() as on_failure:
            _make_folder(folder, on_failure)
            work = _work_folder(folder, locks)
            on_failure.callback(shutil.rmtree, work, ignore_errors=True)
            (work / "new").mkdir()
            yield work / "new"
            _move_in(work, folder, superseded, on_failure)
            on_failure.pop_all()
        shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        raise OutputError(
            f"cannot write the results to {folder}: {error.strerror or error}. "
            "Choose another output folder, or make room or permission there"
        ) from None


def flush_folder(folder: Path) -> None:
    """Make renames within it outlast a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _work_folder(folder: Path, locks: ExitStack) -> Path:
    """Inside the folder, so that moving in is a rename even when it is a mount point.

    A run holds a lock on its own, so one without a lock was left by a run that was killed.
    """
    with ExitStack() as sweep:
        # While another run holds this lock, it may have made its folder and not yet locked it.
        if _lock(folder, sweep):
            for left in folder.glob(f"{UNFINISHED}*"):
                if left.is_dir() and not left.is_symlink() and _lock(left, sweep):
                    shutil.rmtree(left, ignore_errors=True)
        work = Path(tempfile.mkdtemp(prefix=UNFINISHED, dir=folder))
        _lock(work, locks)
    return work


def _lock(folder: Path, stack: ExitStack) -> bool:
    """Until `stack` closes. False if another holds it, or the file system has no locks."""
    try:
        import fcntl  # Windows has none.

        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True


def _make_folder(folder: Path, on_failure: ExitStack) -> None:
    for path in reversed([folder, *folder.parents]):
        if not path.exists():
            path.mkdir(exist_ok=True)
            on_failure.callback(_remove_if_empty, path)
        elif not path.is_dir():
            raise OutputError(f"cannot write the results to {folder}: {path} is not a folder")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _move_in(work: Path, folder: Path, superseded: Collection[str], on_failure: ExitStack) -> None:
    new = work / "new"
    names = sorted(path.relative_to(new) for path in new.rglob("*") if not path.is_dir())
    for name in names:
        if (folder / name).is_dir():
            raise OutputError(f"cannot write {folder / name}: a folder has that name. Move it away")
        with (new / name).open("r+b") as file:
            os.fsync(file.fileno())
    for index, name in enumerate(map(Path, superseded)):
        if name not in names and (folder / name).is_file():
            _move(folder / name, work / f"stale-{index}", on_failure)
    for index, name in enumerate(names):
        _make_folder((folder / name).parent, on_failure)
        if (folder / name).is_file():
            _replace(new / name, folder / name, work / f"old-{index}", on_failure)
        else:
            _move(new / name, folder / name, on_failure)
    flush_folder(folder)


def _replace(source: Path, target: Path, backup: Path, on_failure: ExitStack) -> None:
    """In one rename, so that even a kill leaves the old file or the new under that name."""

    def undo() -> None:
        if not source.exists():
            backup.replace(target)

    try:
        os.link(target, backup, follow_symlinks=False)
    except OSError:  # The file system has no links.
        shutil.copy2(target, backup, follow_symlinks=False)
    on_failure.callback(undo)
    source.replace(target)


def _move(source: Path, target: Path, on_failure: ExitStack) -> None:
    def undo() -> None:
        if target.exists() and not source.exists():
            target.replace(source)

    # Register the undo before the move, so that an interrupt cannot fall between the two.
    on_failure.callback(undo)
    source.replace(target)
