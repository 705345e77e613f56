"""Is the pose covariance honest? Seeded Monte Carlo runs among beacons that all look alike."""

import numpy as np

from benchmarks.beacon_world import BeaconWorld
from benchmarks.findings import Bench, Findings
from benchmarks.replay import in_time, mean_nees, replay


def nees_of_runs(seeds: range) -> np.ndarray:
    worlds = (BeaconWorld(seed, anonymous=True) for seed in seeds)
    return np.array(
        [mean_nees(replay(in_time(w.odometry(), w.sightings()))[1], w.truth) for w in worlds]
    )


def measure(bench: Bench) -> Findings:
    found, nees = Findings(), nees_of_runs(range(50))
    found.aim("Mean NEES", nees.mean(), "<=", 6, ".2f")
    found.blocks["consistency"] = (
        f"The mean NEES of the live pose is {found.aim('Mean NEES', nees.mean(), '>=', 1.5, '.2f')}"
        f" (ideal 3; single runs {nees.min():.2f} to {nees.max():.2f})."
    )
    return found
