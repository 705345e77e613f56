import itertools
import os
import resource
import signal
import sys

import numpy as np
import pytest

from salient_slam.core.errors import InputError
from salient_slam.core.geometry.track import TRACK_ROW
from salient_slam.io.results.output import OutputError, staged
from salient_slam.io.session.file_format import pack
from salient_slam.io.session.store import PAST_ENDS_S, SessionWriter, load_session

FILE_CALLS = ("open", "write", "flush", "fsync", "link", "replace", "rename", "unlink")


def marked(mark):
    return {"estimator": {"mark": np.array(mark)}}


def mark_of(path):
    return load_session(path).parts["estimator"]["mark"]


@pytest.fixture
def path(tmp_path):
    return SessionWriter(tmp_path / "session.slam").save(marked(1))


def test_all_stamps_move_by_one_offset_to_before_zero(path):
    track = np.array([(1.7e9, 1, 2, 3), (1.7e9 + 5, 1, 2, 3)], TRACK_ROW)
    later = {"seen_stamps": np.array([1.7e9 + 9, -np.inf]), "x": np.array([1.7e9])}
    path.write_bytes(pack({"estimator": {"track": track}, "later": later}))
    parts = load_session(path).parts
    assert parts["estimator"]["track"].tolist() == [(PAST_ENDS_S - s, 1, 2, 3) for s in (9, 4)]
    assert parts["later"]["seen_stamps"].tolist() == [PAST_ENDS_S, -np.inf]
    assert parts["later"]["x"] == 1.7e9


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"", "not a salient_slam map"),
        (b"image: map.pgm\n" * 9, "not a salient_slam map"),
        (pack({"grid": {}}), "no 'estimator' part"),
        (pack({"estimator": {"stamps": np.array(["noon"])}}), "stamps of the wrong type"),
    ],
)
def test_a_refusal_names_the_file(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"{path} .*{cause}"):
        load_session(path)


def test_what_is_no_file_or_is_vast_is_refused_unread(path, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    os.truncate(path, 2**36)
    causes = {"absent": "cannot read", "": "a folder", "pipe": "ordinary", path.name: "damaged"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            load_session(tmp_path / name)


def test_only_the_loaded_map_and_the_writers_own_are_replaced(path):
    stranger = SessionWriter(path)
    assert stranger.save(marked(2)) == stranger.save(marked(3)) == path.with_name("session-2.slam")
    assert mark_of(path) == 1

    heir = SessionWriter(path, load_session(path))
    assert heir.save(marked(4)) == heir.save(marked(5)) == path
    path.write_bytes(pack(marked(6)))  # Someone puts another map there meanwhile.
    assert heir.save(marked(7)) == path.with_name("session-3.slam")
    assert sorted(mark_of(file) for file in path.parent.iterdir()) == [3, 6, 7]


def test_a_link_to_the_map_stays_a_link(path):
    link = path.with_name("current.slam")
    link.symlink_to(path)
    SessionWriter(link, load_session(link)).save(marked(2))
    assert link.is_symlink() and mark_of(path) == 2


def test_a_disk_that_fills_up_leaves_the_previous_map(path):
    writer, limits = (
        SessionWriter(path, load_session(path)),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    large = marked(np.random.default_rng(0).random(10**5))
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, limits[1]))
    try:
        with pytest.raises(OutputError, match=f"cannot save the map to {path}"):
            writer.save(large)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(path.parent.iterdir()) == [path] and mark_of(path) == 1
    assert writer.save(large) == path


def test_the_draft_of_a_killed_save_is_cleared_away_later(path):
    old, recent = path.with_name(".a.slam-draft"), path.with_name(".b.slam-draft")
    old.touch(), recent.touch()
    os.utime(old, (0, 0))
    SessionWriter(path).save(marked(2))
    assert recent.exists() and not old.exists()


def save_as_a_node(path):
    SessionWriter(path, load_session(path)).save(marked(2))


def save_as_a_run(path):
    with staged(path.parent, [path.name]) as folder:
        (folder / path.name).write_bytes(pack(marked(2)))


def survives(calls, save, path):
    """Save in a process of its own, which gets SIGKILL after that many calls on files."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return status == 0
    left = iter(range(calls))

    def count(_, event, function):
        is_io = event == "c_return" and function.__name__ in FILE_CALLS
        if is_io and next(left, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)

    try:
        sys.setprofile(count)
        save(path)
        os._exit(0)
    finally:
        os._exit(1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("save", [save_as_a_node, save_as_a_run])
def test_a_kill_at_any_step_of_a_save_leaves_a_whole_map(path, save):
    marks = []
    for calls in itertools.count():
        path.unlink()
        path.write_bytes(pack(marked(1)))
        if survives(calls, save, path):
            break
        marks.append(int(mark_of(path)))
    assert marks == sorted(marks) and set(marks) == {1, 2}
