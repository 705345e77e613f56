import re
from functools import reduce

import pytest
import yaml
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from salient_slam.core.errors import SettingsError
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.config.settings_text import parameter_reference, settings_yaml
from salient_slam.io.config.settings_values import flatten, with_values
from salient_slam.settings import Settings

HEAD = "/**:\n  ros__parameters:\n"
NESTED = HEAD + "    # Größe\n    grid:\n      resolution_m: 0.1\n"
COARSE = with_values(Settings(), {"grid.resolution_m": 0.1})


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "params.yaml"

    def load(text, overrides=(), encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_settings(path, overrides)

    return load


@pytest.mark.parametrize(
    "text",
    [
        NESTED,
        HEAD + "    grid.resolution_m: 1e-1\n    use_sim_time: true\n    frames:\n",
        "grid_mapper:\n  ros__parameters: {grid: {resolution_m: .1}}",
        "robot1:\n  renamed:\n    ros__parameters: {grid.resolution_m: 0.1}",
        "/r1/grid_mapper: {ros__parameters: {grid.resolution_m: 0.1}}\n"
        + NESTED.replace(".1", ".2"),
        NESTED + "amcl:\n  ros__parameters:\n    alpha1: 0.2\n    plugins: [a, b]\n",
        "grid:\n  resolution_m: 0.1\n",
    ],
)
def test_ways_to_say_the_same(load, text):
    assert load(text) == COARSE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_saved_on_windows(load, encoding):
    mark = "\ufeff" if encoding == "utf-16-be" else ""
    assert load(mark + NESTED.replace("\n", "\r\n"), encoding=encoding) == COARSE


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", HEAD])
def test_a_file_without_values_gives_the_defaults(load, text):
    assert load(text) == Settings()


def test_values_take_the_type_of_their_setting(load):
    loaded = load(HEAD + "    grid.resolution_m: 1\n    frames: {base: no, odom: 007}\n")
    assert repr(loaded.grid.resolution_m) == "1.0"
    assert (loaded.frames.base, loaded.frames.odom) == ("no", "007")


def test_set_overrides_the_file(load):
    loaded = load(NESTED, ["grid.resolution_m = 2e-1", "frames.base:=a=b"])
    assert (loaded.grid.resolution_m, loaded.frames.base) == (0.2, "a=b")


@pytest.mark.parametrize(
    "text, message",
    [
        (NESTED.replace("resolution", "resolutoin"), "line 5: .*nearest is 'grid.resolution_m'"),
        (HEAD + "    resolution_m: 0.1", "nearest is 'grid.resolution_m'"),
        (NESTED + "      resolution_m: 0.2", "line 6: 'resolution_m' is already given on line 5"),
        (NESTED + "    grid.resolution_m: 0.2", "line 6: .* another value on line 5"),
        (NESTED.replace("0.1", "0,1"), "must be a number from .*, not '0,1'"),
        (NESTED.replace("0.1", "[0.1]"), "must be a number"),
        (NESTED.replace("0.1", ""), "not empty"),
        (HEAD + "    grid: 3", "'grid' is a section"),
        (NESTED.replace("__", "_"), "spelt 'ros__parameters'"),
        ("/**:\n  grid.resolution_m: 0.1", "indented under"),
        ("amcl: {ros__parameters: {alpha1: 0.2}}", "only for amcl"),
        (HEAD + "\tgrid: {}", "line 3: not valid YAML"),
        ("just words", "not a parameter file"),
        ("\x00\x01", "not text"),
        ("a: &a {b: *a}", "refers to itself"),
    ],
)
def test_a_faulty_file_names_the_place_and_the_cause(load, text, message):
    with pytest.raises(SettingsError, match=r"params\.yaml: .*" + message):
        load(text)


@pytest.mark.parametrize(
    "override, message",
    [
        ("grid.resolution_m", "takes NAME=VALUE"),
        ("grid.resolution_m=0", "must be a number from"),
        ("grid.resolution_m=nan", "must be a number"),
        ("grid.resolution_m=true", "must be a number"),
        ("saliency.max_regions=2.5", "must be a whole number"),
        ("frames.base=", "must be text, not empty"),
    ],
)
def test_a_faulty_override_is_refused(override, message):
    with pytest.raises(SettingsError, match=message):
        load_settings(None, [override])


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="cannot read the parameter file"):
        load_settings(tmp_path / "absent.yaml")


def values_for(entry):
    value, spec = entry
    if spec.choices:
        return st.sampled_from(spec.choices)
    if isinstance(value, bool):
        return st.booleans()
    if isinstance(value, str):
        return st.text("aé/_ #:'\"\\01.", min_size=1)
    low, high = (value if limit is None else limit for limit in (spec.low, spec.high))
    return st.integers(int(low), int(high)) if isinstance(value, int) else st.floats(low, high)


ANY_VALUES = {name: values_for(entry) for name, entry in flatten(Settings()).items()}
ANY_VALUES["simulator.faults"] = st.just(Settings().simulator.faults)  # A list of fixed words.


@settings(max_examples=15, phases=[Phase.generate])  # Shrinking this many values takes minutes.
@given(st.fixed_dictionaries(ANY_VALUES))
def test_any_settings_survive_their_file_with_their_types(load, values):
    changed = with_values(Settings(), values)
    text = settings_yaml(changed)
    assert load(text) == changed
    sections = yaml.safe_load(text)["/**"]["ros__parameters"]
    for name, value in values.items():
        assert repr(reduce(dict.get, name.split("."), sections)) == repr(value)


def test_every_default_is_valid_and_described():
    entries = flatten(Settings())
    defaults = {name: entry.value for name, entry in entries.items()}
    assert with_values(Settings(), defaults) == Settings()
    reference = parameter_reference()
    comments = re.sub(r"\n *# ", " ", settings_yaml(Settings()))
    for name, entry in entries.items():
        assert f"| `{name}` |" in reference
        assert entry.spec.description and entry.spec.description in comments
