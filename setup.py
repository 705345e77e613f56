"""One tree, two installers: colcon for a robot, pip for bags without ROS."""

import os
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "salient_slam"
# GTSAM comes only as wheels. Elsewhere the package installs without it, and runs on the EKF alone.
GTSAM_WHEELS = (
    'python_version < "3.15" and (sys_platform == "darwin" or sys_platform == "linux" and '
    '(platform_machine == "x86_64" or platform_machine == "aarch64" and python_version >= "3.11"))'
)
PIP_REQUIREMENTS = [
    'backports.zstd; python_version < "3.14"',
    f"gtsam>=4.2; {GTSAM_WHEELS}",
    # Python 3.10 gets GTSAM 4.2.0, which was built for NumPy 1 but does not say so.
    f'numpy<2; python_version < "3.11" and {GTSAM_WHEELS}',
    "lz4",
    "numpy>=1.21",
    "opencv-python-headless>=4.5.4",
    "PyYAML>=5.4",
    "rosbags>=0.11",
    "scipy>=1.8",
    "tqdm>=4.57",
]
# Only where it has wheels; elsewhere the tests that need it skip.
OCTOMAP = (
    'octomap-python>=1.10; python_version < "3.15" and sys_platform == "linux" and '
    '(platform_machine == "x86_64" or platform_machine == "aarch64")'
)
PIP_EXTRAS = {
    "test": [
        "hypothesis",
        "matplotlib",
        OCTOMAP,
        "pillow",
        "psutil",
        "pytest>=7",
        "pytest-xdist",
        "setuptools",
    ],
    "lint": ["mypy==2.5.0", "ruff==0.17.8", "types-PyYAML", "types-tqdm"],
}

ROOT = Path(__file__).parent
# A module with this `main` is an executable. It cannot be imported before it is installed.
EXECUTABLES = [
    path.stem
    for folder in ("nodes", "launch")
    for path in sorted((ROOT / NAME / "ros" / folder).glob("*.py"))
    if "\ndef main() -> int:" in path.read_text(encoding="utf-8")
]
manifest = ElementTree.parse(ROOT / "package.xml")
commands = [f"salient-slam = {NAME}.cli.main:main"]
data_files = [
    ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
    (f"share/{NAME}", ["package.xml", f"{NAME}/ros/runtime/fastdds.xml"]),
]
for folder in ("launch", "config", "rviz", "foxglove"):
    for path in sorted((ROOT / folder).rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            file = path.relative_to(ROOT)
            data_files.append((f"share/{NAME}/{file.parent}", [str(file)]))

under_colcon = "COLCON" in os.environ
if under_colcon:
    commands += [f"{name} = {NAME}.ros.entry:main" for name in EXECUTABLES]
    # setup.cfg sends entry points to lib/, where `ros2 run` looks. This one belongs on PATH too.
    data_files.append(("bin", ["resource/salient-slam"]))

setup(
    name=NAME,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    license=manifest.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.html", "*.css", "*.js", "*.xml", "robots/*.yaml"]},
    data_files=data_files,
    # Under colcon, package.xml names the dependencies. apt's OpenCV does not answer to pip's name
    # for it, and an entry point that checked that name would refuse to start.
    install_requires=[] if under_colcon else PIP_REQUIREMENTS,
    extras_require=PIP_EXTRAS,
    entry_points={"console_scripts": commands},
    zip_safe=False,
)
