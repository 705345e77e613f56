"""The small drive behind test/fixtures/version_1.slam. Run this file to make that map again:

PYTHONPATH=. python3 test/support/saved_map.py
"""

from pathlib import Path

from salient_slam.io.session.file_format import VERSION, pack
from salient_slam.pipeline import Pipeline
from salient_slam.settings import Settings
from salient_slam.sim.simulation import START_STAMP, Simulation, SimulatorSettings

FIXTURES = Path(__file__).parents[1] / "fixtures"
DRIVE = SimulatorSettings(seed=3, rows=1, columns=1, image_width=320)
MAPPED_S = 10.0


def make_map():
    pipeline = Pipeline(Settings())
    for record in Simulation(DRIVE).records():
        if record.stamp - START_STAMP < MAPPED_S:
            pipeline.process(record)
    return pack(pipeline.finish().parts)


if __name__ == "__main__":
    (FIXTURES / f"version_{VERSION}.slam").write_bytes(make_map())
