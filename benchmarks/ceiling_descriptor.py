"""Ablation: wrong matches of the ceiling descriptor, against those of size alone."""

import json
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from benchmarks.findings import Bench, Findings
from benchmarks.office_renders import recordings, true_mount
from benchmarks.runs import true_track
from salient_slam import Settings, open_bag
from salient_slam.core.arrays import Array, Rows
from salient_slam.core.geometry import se2
from salient_slam.core.observations.ceiling import LINE, SIMILAR, similarity
from salient_slam.core.records import CeilingFrame
from salient_slam.perception.ceiling import CeilingFeatures, CeilingSettings

RATE_HZ = 2.0
SAME_M, OTHER_M = 0.08, 0.3
"""Between the true places of two sightings."""
MIN_SIGHTINGS = 4
"""At one place. What is not on the ceiling has no fixed place there."""
SAMPLE = 1500


def _sightings(folder: Path) -> tuple[Rows, Array]:
    """Regions and lamps, and where on the ceiling each truly is."""
    truth, stage = true_track(folder), CeilingFeatures(CeilingSettings(RATE_HZ))
    ceiling_m = json.loads((folder / "truth/world.json").read_text())["ceiling"]
    found, places = [], []
    with open_bag(folder / "bag", Settings().frames) as bag:
        for frame in bag.records(["ceiling"]):
            if isinstance(frame, CeilingFrame) and (output := stage.process(frame)):
                rows = output.observations.rows[output.observations.rows["type"] != LINE]
                mount, late_s = true_mount(folder, frame.mount.frame)
                true_from_told = mount[:3, :3] @ frame.mount.base_from_sensor[:3, :3].T
                rays = np.column_stack([rows["slope"], np.ones(len(rows))]) @ true_from_told.T
                in_base = mount[:2, 3] + rays[:, :2] / rays[:, 2:] * (ceiling_m - mount[2, 3])
                found.append(rows)
                places.append(se2.apply(truth.at(frame.stamp - late_s), in_base))
    return np.concatenate(found), np.concatenate(places)


def _rates(rows: Rows, places: Array) -> tuple[float, float, float]:
    """The share of right pairs that match; and that of wrong pairs, by descriptor and by size."""
    counts = cKDTree(places).query_ball_point(places, SAME_M, return_length=True)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(counts >= MIN_SIGHTINGS))[:SAMPLE]
    rows, apart_m = rows[chosen], cdist(places[chosen], places[chosen])
    is_right, is_wrong = (apart_m > 0) & (apart_m < SAME_M), apart_m > OTHER_M
    matches = similarity(rows, rows) >= SIMILAR
    recall, size_change = (
        matches[is_right].mean(),
        abs(np.log(rows["size"][:, None] / rows["size"])),
    )
    by_size = size_change <= np.quantile(size_change[is_right], recall)
    return recall, matches[is_wrong].mean(), by_size[is_wrong].mean()


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for seed, folder in zip(bench.seeds, recordings(bench, "all"), strict=True):
        recall, wrong, by_size = _rates(*_sightings(folder))
        what = f"Ceiling descriptor, seed {seed}: wrong matches over those of size alone"
        ratio = found.aim(what, wrong / by_size, "<=", 0.75, ".2f")
        rows.append((seed, f"{recall:.1%}", f"{by_size:.1%}", f"{wrong:.1%}", ratio))
    header = ["Seed", "Right pairs matched", "Wrong pairs: by size", "by the descriptor", "Ratio"]
    found.table("ceiling_descriptor", header, rows)
    return found
