import re
from itertools import islice
from pathlib import Path

import salient_slam
from salient_slam.io.bag.writer import write_bag
from salient_slam.sim.simulation import Simulation, SimulatorSettings, arrival


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text()
    records = islice(Simulation(SimulatorSettings(image_width=160)).records(), 80)
    write_bag(tmp_path / "my_bag", records, salient_slam.Settings().frames, arrival)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    assert isinstance(names["result"], salient_slam.Result)
    assert names["result"].grid.resolution_m == 0.1
    assert all(
        f"`{name}" in manual and getattr(salient_slam, name) for name in salient_slam.__all__
    )
