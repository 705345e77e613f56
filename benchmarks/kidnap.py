"""Splices a recording, so that the robot is moved from one frame to the next, unknown to it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from salient_slam import Settings, open_bag
from salient_slam.core.geometry import se2
from salient_slam.core.geometry.track import Track
from salient_slam.core.records import Odometry, SensorRecord

STRETCHES = ((0, 45), (120, 145), (62, 87), (150, 175), (92, 117))
"""Seconds of the recording, in the order in which they are played."""


def cuts_s(stretches: Sequence[tuple[int, int]] = STRETCHES) -> list[float]:
    """When each stretch begins, and when the last one ends."""
    return np.cumsum([0, *(end - start for start, end in stretches)]).tolist()


def spliced_records(bag: Path, first_stamp: float) -> Iterator[SensorRecord]:
    last = None
    for (start_s, end_s), cut_s in zip(STRETCHES, cuts_s(), strict=False):
        shift = None
        with open_bag(bag, Settings().frames) as source:
            for record in source.records(start_s=max(start_s - 1, 0), stop_s=end_s + 1):
                if not start_s <= record.stamp - first_stamp < end_s:
                    continue
                moved = replace(record, stamp=record.stamp - start_s + cut_s)
                if isinstance(moved, Odometry):
                    if shift is None:
                        here = moved.odom_from_base
                        shift = se2.compose(here if last is None else last, se2.inverse(here))
                    last = se2.compose(shift, moved.odom_from_base)
                    moved = replace(moved, odom_from_base=last)
                yield moved


def spliced_truth(truth: Track) -> Track:
    spliced, since_s = Track(), truth.stamps - truth.stamps[0]
    for (start_s, end_s), cut_s in zip(STRETCHES, cuts_s(), strict=False):
        inside = (since_s >= start_s) & (since_s < end_s)
        spliced.overwrite(Track(truth.stamps[inside] - start_s + cut_s, truth.poses[inside]))
    return spliced
