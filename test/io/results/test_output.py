import errno
from pathlib import Path

import pytest

from salient_slam.io.results.output import OutputError, staged

EARLIER = {"path.txt": "old", "map.pgm": "old", "mine.txt": "mine", "bag/mine.txt": "mine"}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    assert all(path.is_file() or path.name == "bag" for path in folder.rglob("*")), "litter"
    return {str(p.relative_to(folder)): p.read_text() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def folder(tmp_path):
    fill(tmp_path, EARLIER)
    return tmp_path


def test_success_replaces_ours_removes_the_stale_and_leaves_the_rest(folder):
    new = {"path.txt": "new", "bag/part.mcap": "new"}
    with staged(folder, superseded=["path.txt", "map.pgm", "gone.txt"]) as staging:
        fill(staging, new)
        assert (folder / "path.txt").read_text() == "old"
    assert contents(folder) == new | {"mine.txt": "mine", "bag/mine.txt": "mine"}


@pytest.mark.parametrize(
    "failure, raised",
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (ValueError(), ValueError),
        (OSError(errno.ENOSPC, "No space left on device"), OutputError),
    ],
)
def test_a_failure_changes_nothing(folder, failure, raised):
    for target in (folder, folder / "new" / "deeper"):
        with pytest.raises(raised), staged(target, ["map.pgm"]) as staging:
            fill(staging, {"path.txt": "new"})
            raise failure
        assert contents(folder) == EARLIER


@pytest.mark.parametrize("moves_done", [1, 2, 3])
def test_an_interrupt_while_moving_in_is_undone(folder, monkeypatch, moves_done):
    replace, moves = Path.replace, []

    def interrupted_replace(source, target):
        moves.append(replace(source, target))
        if len(moves) == moves_done:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted_replace)
    with pytest.raises(KeyboardInterrupt), staged(folder, ["map.pgm"]) as staging:
        fill(staging, {"path.txt": "new", "report.html": "new"})
    assert contents(folder) == EARLIER


@pytest.mark.parametrize("name", ["mine.txt", "mine.txt/out", "x" * 300])
def test_an_unusable_folder_is_refused_before_the_work(folder, name):
    with pytest.raises(OutputError, match="cannot write"), staged(folder / name):
        pytest.fail("the work began")
    assert contents(folder) == EARLIER


def test_a_folder_in_the_place_of_a_result_is_kept(folder):
    with pytest.raises(OutputError, match="a folder has that name"), staged(folder) as staging:
        fill(staging, {"bag": "new", "path.txt": "new"})
    assert contents(folder) == EARLIER


def test_what_a_killed_run_left_is_removed_but_not_the_work_of_a_living_one(tmp_path):
    (tmp_path / ".unfinished-killed" / "new").mkdir(parents=True)
    with staged(tmp_path) as first:
        (first / "a").write_text("a")
        with staged(tmp_path) as second:
            (second / "b").write_text("b")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
