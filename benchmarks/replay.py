"""Feed records straight to the estimator, and judge what comes out."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Imu, Motion, Observations, Odometry, PoseEstimate
from salient_slam.estimation.estimator import Estimator
from salient_slam.estimation.filter.ekf import FilterSettings
from salient_slam.settings import Settings

Record = Odometry | Imu | Motion | Observations
FILTER_ALONE = Settings(filter=FilterSettings(close_loops=False))


def in_time(*streams: Iterable[Record]) -> list[Record]:
    return sorted((record for stream in streams for record in stream), key=lambda r: r.stamp)


def replay(
    records: Iterable[Record],
    settings: Settings | None = None,
    estimator: Estimator | None = None,
    **options: Any,
) -> tuple[Estimator, list[PoseEstimate]]:
    """The estimator afterwards, and its live estimate at each odometry message that has one."""
    settings = settings or Settings()
    options = {"imu": settings.imu, "self_calibration": settings.self_calibration} | options
    estimator, live = estimator or Estimator(settings.odometry, settings.filter, **options), []
    for record in records:
        if isinstance(record, Observations):
            estimator.add_observations(record)
        elif isinstance(record, Imu):
            estimator.add_imu(record)
        elif isinstance(record, Motion):
            estimator.add_motion(record)
        else:
            estimator.add_odometry(record)
            if estimate := estimator.estimate():
                live.append(estimate)
    return estimator, live


def as_track(live: list[PoseEstimate]) -> Track:
    return Track(np.array([e.stamp for e in live]), np.array([e.map_from_base for e in live]))


def mean_nees(live: list[PoseEstimate], truth: Track) -> float:
    """The normalised estimation error squared: 3 for a pose whose covariance is honest."""
    track = as_track(live)
    errors = track.poses - truth.at(track.stamps)
    errors[:, 2] = se2.wrap(errors[:, 2])
    scaled = np.linalg.solve(np.array([e.covariance for e in live]), errors[:, :, None])
    return float((errors * scaled[:, :, 0]).sum(axis=1).mean())
