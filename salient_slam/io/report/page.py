"""report.html: one page that needs no other file and no network."""

from collections.abc import Callable, Mapping
from pathlib import Path

import cv2
import numpy as np

from salient_slam import __version__
from salient_slam.core.result import OBJECT_SAMPLES, Result, Sample
from salient_slam.io.cameras.overlay import draw_ceiling
from salient_slam.io.report.closures import closures_table
from salient_slam.io.report.map_figure import map_figure
from salient_slam.io.report.markup import Html, data_url, tag
from salient_slam.io.report.objects import objects_table
from salient_slam.io.report.places import rooms_table
from salient_slam.io.report.sensors import sensors_table
from salient_slam.io.report.timeline import timeline_figure
from salient_slam.io.report.verdict import verdict_section
from salient_slam.io.report.voxels import voxel_figure

SAMPLE_WIDTH_PX = 640
"""Twice the width that a sample is shown at, for dense screens."""


def report_html(result: Result, source: str) -> str:
    """The whole page. `source` says where the sensor data came from."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"salient_slam: {source}"),
        tag("style", _asset("style.css")),
    )
    sections = [
        tag("section", tag("h2", title), content)
        for title, build in SECTIONS.items()
        if (content := build(result))
    ]
    main = tag(
        "main",
        tag("header", tag("h1", "Mapping report"), tag("p", source)),
        verdict_section(result),
        _headline_figures(result),
        *sections,
        tag("footer", f"salient_slam {__version__}"),
    )
    scripts = (tag("script", _asset(f"{name}.js")) for name in ("steering", "map", "voxels"))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', main, *scripts), lang='en')}\n"


def _asset(name: str) -> Html:
    return Html(Path(__file__).with_name(name).read_text(encoding="utf-8"))


def _headline_figures(result: Result) -> Html:
    path = result.trajectory
    figures = {
        "Distance driven": f"{path.length_m():.1f} m",
        "Duration": f"{result.duration_s:.0f} s",
        "Landmarks": f"{len(result.landmarks):,}",
    }
    if result.localised_after_s is None:
        figures = {"Pose": "not localised", "Landmarks": figures["Landmarks"]}
    elif len(result.earlier) and len(result.online):
        figures["Localised after"] = f"{result.localised_after_s:.1f} s"
    if len(result.odometry):
        gap_m = np.linalg.norm(path.poses[-1, :2] - result.odometry.at(path.stamps[-1])[:2])
        figures["Correction to odometry"] = f"{gap_m:.2f} m"
    if (grid := result.grid) is not None:
        area_m2 = np.count_nonzero(grid.cells == 0) * grid.resolution_m**2
        figures["Free floor seen"] = f"{area_m2:,.0f} m\N{SUPERSCRIPT TWO}"
    cards = (tag("div", tag("dt", name), tag("dd", value)) for name, value in figures.items())
    return tag("dl", *cards, class_="figures")


def _notes(result: Result) -> Html | None:
    notes = result.other_notes
    return tag("ul", *(tag("li", note) for note in notes)) if notes else None


def _samples(result: Result) -> Html | None:
    starts = [*(sample.stamp for sample in result.samples), *result.trajectory.stamps[:1]]
    figures = [_sample(sample, min(starts)) for sample in result.samples]
    return tag("div", *figures, class_="samples") if figures else None


def _sample(sample: Sample, first_stamp: float) -> Html:
    picture = draw_ceiling(sample.image, sample.regions, sample.lines)
    if (shrink := SAMPLE_WIDTH_PX / picture.shape[1]) < 1:
        picture = cv2.resize(picture, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    regions = f"{len(sample.regions)} region{'' if len(sample.regions) == 1 else 's'}"
    elapsed_s = sample.stamp - first_stamp
    caption = f"{sample.sensor.capitalize()} camera at {elapsed_s:.1f} s: {regions}"
    if sample.sensor == OBJECT_SAMPLES:
        caption = f"Detected at {elapsed_s:.1f} s: {', '.join(one.name for one in sample.regions)}"
    image = tag("img", src=data_url(picture, "jpeg"), alt=caption)
    return tag("figure", image, tag("figcaption", caption))


def _numbers(result: Result) -> Html:
    tables = [
        _table("Counts", result.counts, "{:,}"),
        _table("Wheel calibration", result.calibration, "{:.4f}"),
        _table("CPU time", result.cpu_seconds, "{:.2f} s"),
    ]
    return tag("div", *filter(None, tables), class_="tables")


def _table(caption: str, values: Mapping[str, float], style: str) -> Html | None:
    rows = [
        tag("tr", tag("th", name.replace("_", " ")), tag("td", style.format(value)))
        for name, value in values.items()
    ]
    return tag("table", tag("caption", caption), *rows) if rows else None


SECTIONS: dict[str, Callable[[Result], Html | None]] = {
    "Map": map_figure,
    "Time line": timeline_figure,
    "Notes": _notes,
    "Sensor calibration": sensors_table,
    "Loop closures": closures_table,
    "3D map": lambda result: voxel_figure(result.voxels, result.trajectory),
    "Rooms": rooms_table,
    "Objects": objects_table,
    "What the robot attended to": _samples,
    "Numbers": _numbers,
}
"""The page from top to bottom. A section with nothing to show returns None."""
