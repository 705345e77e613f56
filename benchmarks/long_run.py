"""One long simulated drive through the pipeline, measured after each tenth of it."""

import importlib
import resource
import time
from dataclasses import dataclass

import cv2
import numpy as np
import psutil

from benchmarks.findings import Bench
from benchmarks.runs import simulated
from salient_slam import Pipeline, Result, Settings, open_bag
from salient_slam.core.records import StereoFrame
from salient_slam.io.session.file_format import pack
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings
from salient_slam.sim.truth import position_error_m

FRAMES_PER_REFERENCE = 5


@dataclass(frozen=True)
class Tenth:
    frame_ms: float
    """CPU time of all stages, reading included, for each stereo frame."""
    frame_orbs: float
    """The same in passes of ORB(1000) over a fixed image, timed in between."""
    memory_mb: float
    map_mb: float
    landmarks: int
    keyframes: int
    rooms_visited: int


@dataclass(frozen=True)
class LongRun:
    tenths: list[Tenth]
    result: Result
    error_m: float
    live_error_m: float
    finish_s: float
    peak_mb: float


def long_run(bench: Bench, drive: SimulatorSettings, settings: Settings) -> LongRun:
    folder, simulation, pipeline = simulated(bench, drive), Simulation(drive), Pipeline(settings)
    importlib.import_module("gtsam")  # Or its 50 MB would seem to belong to the first loop.
    texture = np.random.default_rng(0).integers(256, size=(60, 80), dtype=np.uint8)
    texture, orb = cv2.resize(texture, (320, 240)), cv2.ORB.create(1000)
    tenths, references, frames, began = [], [], 0, time.process_time()
    with open_bag(folder / "bag", settings.frames) as bag:
        for record in bag.records():
            pipeline.process(record)
            frames += (is_frame := isinstance(record, StereoFrame))
            if is_frame and frames % FRAMES_PER_REFERENCE == 1:
                start = time.process_time()
                orb.detectAndCompute(texture, None)
                references.append(time.process_time() - start)
            share = (record.stamp + 0.1 - START_STAMP) / simulation.duration_s
            if share > (len(tenths) + 1) / 10:
                frame_s = (time.process_time() - began - sum(references)) / frames
                cost = 1000 * frame_s, frame_s / np.mean(references)
                tenths.append(Tenth(*cost, *_size(pipeline), _rooms(simulation, record.stamp)))
                references, frames, began = [], 0, time.process_time()
    result = pipeline.finish()
    return LongRun(
        tenths,
        result,
        *(position_error_m(path, simulation.truth) for path in (result.trajectory, result.online)),
        time.process_time() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    )


def _size(pipeline: Pipeline) -> tuple[float, float, int, int]:
    memory_mb, parts = psutil.Process().memory_info().rss / 1e6, pipeline._kept.parts()
    estimator = parts["estimator"]
    counts = int(estimator["landmark_count"].item()), len(estimator["keyframe_stamps"])
    return memory_mb, len(pack(parts)) / 1e6, *counts


def _rooms(simulation: Simulation, until: float) -> int:
    poses = simulation.truth.at(np.arange(START_STAMP, until))
    return len(set(map(simulation.world.room_at, poses)))
