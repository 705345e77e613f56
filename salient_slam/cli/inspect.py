"""`salient-slam inspect`: one stage on image files, with a picture of what it found in each."""

import argparse
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import cv2

from salient_slam.cli.common import add_settings_options
from salient_slam.core.arrays import Image
from salient_slam.core.errors import InputError
from salient_slam.core.records import LazyImage, Region
from salient_slam.io.cameras.image_file import read_image
from salient_slam.io.cameras.overlay import beside_maps, beside_match, draw_ceiling, draw_regions
from salient_slam.io.config.settings_file import load_settings
from salient_slam.io.objects.object_folder import read_objects
from salient_slam.io.results.output import OutputError, staged
from salient_slam.perception.attention import Vocus
from salient_slam.perception.ceiling import CeilingFeatures, uncalibrated_frame
from salient_slam.perception.objects import ObjectDetector
from salient_slam.perception.retrieval import PlaceRetrieval
from salient_slam.perception.saliency.stage import EntropySaliency
from salient_slam.settings import Settings

RESULTS = "results.json"
OVERLAY_SUFFIX = ".overlay.jpg"
_LONGEST_STEM = 50
"""In characters of up to four bytes, within the 255 bytes that a file name may have."""


@dataclass(frozen=True, eq=False)
class Finding:
    """What a stage made of one image."""

    regions: list[Region]
    overlay: Image
    same_place_as: int | None = None


def _saliency(images: Iterable[Image], settings: Settings) -> Iterator[Finding]:
    stage = EntropySaliency(settings.saliency)
    for image in images:
        regions = stage.regions(image)
        maps = {"entropy": stage.entropy_map(image), "saliency": stage.saliency_map(image)}
        yield Finding(regions, beside_maps(draw_regions(image, regions), maps))


def _attention(images: Iterable[Image], settings: Settings) -> Iterator[Finding]:
    for image in images:
        vocus = Vocus(image)
        rois = vocus.bottom_up(settings.attention.max_regions)
        search = vocus.top_down_map(rois[0].vector).clip(0) if rois else 0 * vocus.saliency
        regions = [roi.region() for roi in rois]
        maps = {"bottom-up": vocus.saliency, "top-down for 1": search}
        yield Finding(regions, beside_maps(draw_regions(image, regions), maps))


def _ceiling(images: Iterable[Image], settings: Settings) -> Iterator[Finding]:
    stage = CeilingFeatures(settings.ceiling)
    for index, image in enumerate(images):
        output = stage.extract(uncalibrated_frame(index, image))
        yield Finding(output.regions, draw_ceiling(image, output.regions, output.lines))


def _loops(images: Iterable[Image], settings: Settings) -> Iterator[Finding]:
    stage = PlaceRetrieval(settings.retrieval)
    # Any earlier image may be wanted for an overlay; as JPEG, thousands fit in memory.
    earlier = []
    for index, image in enumerate(images):
        earlier.append(cv2.imencode(".jpg", image)[1])
        match = stage.process(index, LazyImage(image.view))
        if match is None:
            yield Finding([], beside_match(image, None, "no match"))
        else:
            same = round(match.earlier_stamp)
            seen = cv2.imdecode(earlier[same], cv2.IMREAD_COLOR)
            yield Finding([], beside_match(image, seen, f"same place as image {same}"), same)


def _objects(images: Iterable[Image], settings: Settings, folder: Path) -> Iterator[Finding]:
    stage = ObjectDetector(settings.objects)
    for name, views in read_objects(folder).items():
        stage.teach(name, views)
    for image in images:
        found = stage.detect(image)
        regions = [Region(each.box, each.centre, each.score, each.name) for each in found]
        captioned = [
            region if each.verified else replace(region, name=f"{region.name} (unverified)")
            for region, each in zip(regions, found, strict=True)
        ]
        yield Finding(regions, draw_regions(image, captioned))


KINDS: dict[str, Callable[..., Iterator[Finding]]] = {
    "saliency": _saliency,
    "attention": _attention,
    "ceiling": _ceiling,
    "objects": _objects,
    "loops": _loops,
}
"""Each takes the images in order, so it may remember earlier ones, and yields a Finding apiece."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "inspect",
        description=f"Run one stage on image files. Writes an overlay for each, and {RESULTS}.",
    )
    parser.add_argument("kind", choices=KINDS, help="the stage to run")
    parser.add_argument("images", type=Path, nargs="+", metavar="IMAGE", help="image files")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="where the results go"
    )
    parser.add_argument(
        "--objects", type=Path, metavar="DIR", help="for objects: NAME.jpg, or NAME/ of views"
    )
    add_settings_options(parser)
    parser.set_defaults(handler=_handle)


def inspect_images(
    kind: str, paths: Sequence[Path], output: Path, settings: Settings, objects: Path | None = None
) -> list[dict[str, Any]]:
    """Write the overlays and results, and return those. After a failure `output` is as it was."""
    if kind == "objects" and objects is None:
        raise InputError("inspect objects needs pictures of what to find: add --objects DIR")
    if kind != "objects" and objects is not None:
        raise InputError(f"inspect {kind} finds no objects: leave out --objects")
    taught = [] if objects is None else [objects]
    names = [
        f"{index:03}_{path.stem[:_LONGEST_STEM]}{OVERLAY_SUFFIX}"
        for index, path in enumerate(paths)
    ]
    results = []
    with staged(output, _earlier_overlays(output, paths, names)) as folder:
        findings = KINDS[kind](map(read_image, paths), settings, *taught)
        for path, name, finding in zip(paths, names, findings, strict=True):
            (folder / name).write_bytes(cv2.imencode(".jpg", finding.overlay)[1].tobytes())
            regions = [asdict(region) for region in finding.regions]
            results.append(
                {"image": path.name, "regions": regions, "same_place_as": finding.same_place_as}
            )
        lines = ",\n".join(map(json.dumps, results))
        (folder / RESULTS).write_text(f"[\n{lines}\n]\n", encoding="utf-8")
    return results


def _earlier_overlays(output: Path, inputs: Sequence[Path], names: Sequence[str]) -> list[str]:
    """The overlays that this run replaces. One that is also an input is never among them."""
    kept = {os.path.realpath(path) for path in inputs}
    replaced = []
    for overlay in output.glob(f"[0-9][0-9][0-9]*_*{OVERLAY_SUFFIX}"):
        if os.path.realpath(overlay) not in kept:
            replaced.append(overlay.name)
        elif overlay.name in names:
            raise OutputError(f"an overlay would replace the input {overlay}: choose another -o")
    return replaced


def _handle(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.params, arguments.overrides)
    results = inspect_images(
        arguments.kind, arguments.images, arguments.output, settings, arguments.objects
    )
    if arguments.kind == "loops":
        found = f"Seen before: {sum(result['same_place_as'] is not None for result in results)}"
    else:
        found = f"Regions: {sum(len(result['regions']) for result in results)}"
    print(f"Images: {len(results)}. {found}.")
    print(f"Overlays and {RESULTS}: {arguments.output}")
    return 0
