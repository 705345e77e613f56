from dataclasses import is_dataclass

from salient_slam.io.config.settings_values import flatten
from salient_slam.pipeline import Pipeline
from salient_slam.settings import Settings


def test_no_stage_copies_a_live_setting_when_it_is_built(monkeypatch):
    """It would then accept a change, and ignore it."""
    settings, read = Settings(), set()
    live = {name for name, entry in flatten(settings).items() if entry.spec.live}
    sections = {name: one for name, one in vars(settings).items() if is_dataclass(one)}
    for prefix, section in sections.items():

        def note(self, name, prefix=prefix):
            read.add(f"{prefix}.{name}")
            return object.__getattribute__(self, name)

        monkeypatch.setattr(type(section), "__getattribute__", note)
    Pipeline(settings)
    assert "grid.resolution_m" in read and "saliency.min_saliency" in live
    assert not read & live
