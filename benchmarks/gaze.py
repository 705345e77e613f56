"""Mapping with the pan-tilt-zoom camera alone, with and without gaze control.

Two laps of two simulated rooms; the loop is closed through attention and the estimator.
"""

from dataclasses import dataclass

from benchmarks.findings import Bench, Findings
from salient_slam import Settings
from salient_slam.behaviour.gaze import GazeControl
from salient_slam.behaviour.senses import Senses
from salient_slam.core.records import ForwardFrame, Odometry
from salient_slam.core.timing.rate import RateLimit
from salient_slam.estimation.estimator import Estimator
from salient_slam.perception.attention.front_end import ForwardFrontEnd
from salient_slam.perception.retrieval import PlaceRetrieval
from salient_slam.sim.simulation import SimulatorSettings
from salient_slam.sim.steered import SteeredSimulation
from salient_slam.sim.truth import position_error_m

SEEDS = range(4)
LANDMARKS_HZ = 1.0
"""As on slam/landmarks."""


@dataclass(frozen=True)
class Outcome:
    error_m: float
    landmarks: int
    choices: dict[str, int]


def drive(simulator: SimulatorSettings, with_gaze: bool) -> Outcome:
    settings = Settings()
    simulation = SteeredSimulation(simulator, settings.ptz)
    estimator = Estimator(settings.odometry, settings.filter)
    front_end = ForwardFrontEnd(settings.attention, PlaceRetrieval(settings.retrieval))
    gaze, maps = GazeControl(settings.gaze, settings.ptz), RateLimit(LANDMARKS_HZ)
    for record in simulation.records():
        if (now := simulation.stamp) > simulation.truth.stamps[-1]:
            break
        if isinstance(record, Odometry):
            estimator.add_odometry(record)
            front_end.attention.add_odometry(record)
        elif isinstance(record, ForwardFrame):
            front_end.attention.expect(estimator.expected_corners())
            if attended := front_end.process(record, of_pair=False).attended:
                estimator.add_observations(attended.observations)
            if maps.is_due(now):
                maps.take(now)
                gaze.add_landmarks(now, estimator.landmarks())
            if with_gaze and (estimate := estimator.estimate()):
                senses = Senses(now, estimate.map_from_base, simulation.head.at(now), record)
                if aim := gaze.step(senses, estimate.covariance):
                    simulation.aim(aim)
    estimator.finish()
    return Outcome(
        position_error_m(estimator.trajectory(), simulation.truth),
        len(estimator.landmarks()),
        {str(mode): count for mode, count in gaze.choices.items()},
    )


def measure(bench: Bench) -> Findings:
    found, rows = Findings(), []
    for seed in SEEDS:
        simulator = SimulatorSettings(seed=seed, rows=1, columns=2, laps=2, image_width=400)
        both = [drive(simulator, with_gaze) for with_gaze in (False, True)]
        rows.append((seed, *(f"{one.error_m:.3f}" for one in both), *(o.landmarks for o in both)))
    header = ["Seed", "Error, m: camera still", "steered", "Landmarks: still", "steered"]
    found.table("gaze", header, rows)
    return found
