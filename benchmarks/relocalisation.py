"""Map the first lap of building_easy, then start later with no hint; and try the wrong map."""

import numpy as np

from benchmarks.findings import Bench, Findings
from benchmarks.runs import BUILDINGS, true_track
from salient_slam import Result, Settings, load_session
from salient_slam.cli.run import run_bag
from salient_slam.core.geometry import se2


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for sensors, pose_from in (("All sensors", None), ("Stereo alone", ["stereo"])):
        waited_s, error_m, claimed = _relocalise(bench, pose_from)
        what = f"Relocalising, {sensors.lower()}"
        waited = found.aim(f"{what}: s until localised", waited_s, "<=", 5, ".1f")
        error = found.aim(f"{what}: error, m", error_m, "<=", 0.05)
        claims = found.aim(f"{what}: poses claimed in the wrong map", claimed, "==", 0, "d")
        rows.append((sensors, waited, error, claims))
    header = ["", "Localised after, s", "Error then, m", "Poses claimed in the wrong map"]
    found.table("relocalisation", header, rows)
    return found


def _relocalise(bench: Bench, pose_from: list[str] | None) -> tuple[float, float, int]:
    easy, hard = (bench.data / f"building_{name}" for name in BUILDINGS)
    output, settings = bench.work / "runs" / "relocalisation", Settings()

    def in_the_last_map() -> Result:
        session = load_session(output / "session.slam")
        return run_bag(easy / "bag", output, settings, pose_from, 95, None, session, True)

    truth, mapped = true_track(easy), run_bag(easy / "bag", output, settings, pose_from, 0, 80)
    path, result = mapped.trajectory, in_the_last_map()
    truth_from_map, live = se2.align(path.poses[:, :2], truth.at(path.stamps)[:, :2]), result.online
    errors = se2.apply(truth_from_map, live.poses[:, :2]) - truth.at(live.stamps)[:, :2]
    waited_s = np.inf if result.localised_after_s is None else result.localised_after_s
    run_bag(hard / "bag", output, settings, pose_from)
    return waited_s, np.sqrt(np.square(errors).sum(axis=1).mean()), len(in_the_last_map().online)
