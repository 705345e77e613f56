"""Imports point one way, only ros/ imports ROS, and no folder grows too large."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "salient_slam"
LAYERS = [
    {"__init__", "core"},
    {"perception", "estimation", "mapping", "behaviour", "sim"},
    {"settings"},
    {"pipeline", "io"},
    {"ros", "cli"},
    {"__main__"},
]
"""A part may import itself and lower layers, but not its neighbours."""
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}
LIBRARIES = {"numpy", "scipy", "cv2", "yaml", "gtsam"}
OFFLINE_LIBRARIES = {"rosbags", "lz4", "matplotlib", "tqdm"}
MAX_MODULES_PER_FOLDER = 18
SOURCES = sorted(str(path.relative_to(PACKAGE)) for path in PACKAGE.rglob("*.py"))


def imported_names(source):
    for node in ast.walk(ast.parse((PACKAGE / source).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{source} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def part_of(source):
    return Path(source).parts[0].removesuffix(".py")


def test_no_folder_holds_too_many_modules():
    modules = [path for path in map(Path, SOURCES) if path.name != "__init__.py"]
    counts = Counter(str(path.parent) for path in modules)
    assert not {folder: count for folder, count in counts.items() if count > MAX_MODULES_PER_FOLDER}


def test_imports_point_down():
    upward = [
        f"{source} imports {'.'.join(name)}"
        for source in SOURCES
        for name in imported_names(source)
        if name[0] == "salient_slam"
        and name[1] not in (part_of(source), "__version__")
        and LEVELS[name[1]] >= LEVELS[part_of(source)]
    ]
    assert not upward


def test_only_ros_imports_anything_but_the_declared_libraries():
    foreign = [
        f"{source} imports {name[0]}"
        for source in SOURCES
        if part_of(source) != "ros"
        for name in imported_names(source)
        if name[0] not in {"salient_slam", *LIBRARIES, *sys.stdlib_module_names}
        and not (name[0] in OFFLINE_LIBRARIES and part_of(source) in ("io", "cli"))
    ]
    assert not foreign


@pytest.mark.parametrize("module", ["ros.names", "ros.launch.processes", "ros.launch.reference"])
def test_these_need_neither_ros_nor_offline_libraries(module):
    code = f"import sys, salient_slam.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=PACKAGE.parent, text=True)
    assert not {"rclpy", "std_msgs", *OFFLINE_LIBRARIES} & set(loaded.split())
