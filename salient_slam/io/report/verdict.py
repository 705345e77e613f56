"""The verdict at the top of the report."""

from salient_slam.core.result import Result
from salient_slam.io.report.markup import Html, tag


def verdict_section(result: Result) -> Html:
    parts = [tag("h2", f"Quality: {result.quality}")]
    if result.doubts:
        parts.append(tag("ul", *(tag("li", doubt) for doubt in result.doubts)))
    else:
        parts.append(tag("p", "Nothing in the data speaks against the path or the map."))
    if result.warnings:
        parts.append(tag("h3", "Warnings about the robot or the recording"))
        parts.append(tag("ul", *(tag("li", warning) for warning in result.warnings)))
    return tag("section", *parts, class_=f"verdict {result.quality}")
