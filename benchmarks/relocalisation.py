"""Map the first lap of building_easy, then start later with no hint; and try the wrong map.

python -m benchmarks.relocalisation DATA [POSE_FROM]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from salient_slam import Settings, load_session
from salient_slam.cli.run import run_bag
from salient_slam.core import se2
from salient_slam.core.track import Track


def main(data: Path, scratch: Path, pose_from: list[str] | None) -> None:
    easy, hard = (data / name / "bag" for name in ("building_easy", "building_hard"))
    table = np.loadtxt(data / "building_easy" / "truth" / "trajectory.tum")
    truth = Track(table[:, 0], table[:, 1:4])
    mapped = run_bag(easy, scratch / "easy", Settings(), pose_from, 0, 80).trajectory
    truth_from_map = se2.align(mapped.poses[:, :2], truth.at(mapped.stamps)[:, :2])
    run_bag(hard, scratch / "hard", Settings(), pose_from)

    for name in ("easy", "hard"):
        session = load_session(scratch / name / "session.slam")
        result = run_bag(easy, scratch / "out", Settings(), pose_from, 95, None, session, True)
        if result.localised_after_s is None:
            print(f"in the map of building_{name}: never localised")
            continue
        live = result.online
        errors = se2.apply(truth_from_map, live.poses[:, :2]) - truth.at(live.stamps)[:, :2]
        print(
            f"in the map of building_{name}: localised after {result.localised_after_s:.1f} s, "
            f"then {np.sqrt(np.square(errors).sum(axis=1).mean()):.3f} m RMS"
        )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder), sys.argv[2].split(",") if sys.argv[2:] else None)
