"""Is the pose covariance honest? Seeded Monte Carlo runs among beacons that all look alike.

python -m benchmarks.consistency
"""

import numpy as np

from benchmarks.beacon_world import BeaconWorld
from benchmarks.replay import in_time, mean_nees, replay


def nees_of_runs(seeds: range) -> np.ndarray:
    worlds = (BeaconWorld(seed, anonymous=True) for seed in seeds)
    return np.array(
        [mean_nees(replay(in_time(w.odometry(), w.sightings()))[1], w.truth) for w in worlds]
    )


if __name__ == "__main__":
    nees = nees_of_runs(range(50))
    print(f"mean NEES {nees.mean():.2f}; single runs from {nees.min():.2f} to {nees.max():.2f}")
