"""The sensors' calibration in the report."""

from salient_slam.core.calibration import SensorCalibration
from salient_slam.core.calibration_findings import QUANTITIES, estimated, sensor_name
from salient_slam.core.result import Result
from salient_slam.io.report.markup import Html, tag

_CAPTION = (
    "What must be added to TF, along the base's axes, and to CameraInfo, with one sigma. A "
    "positive time offset means stamps later than the odometry's. The drive did not reveal what is "
    "in grey."
)


def sensors_table(result: Result) -> Html | None:
    if not (sensors := [one for one in result.sensors if estimated(one)]):
        return None
    rows = [tag("tr", tag("th"), *(tag("th", sensor_name(one)) for one in sensors))]
    for name, quantity in QUANTITIES.items():
        if any(name in estimated(one) for one in sensors):
            head = tag("th", f"{quantity.name}, {quantity.unit}")
            rows.append(tag("tr", head, *(_cell(one, name) for one in sensors)))
    return tag("figure", tag("table", *rows, class_="sensors"), tag("figcaption", _CAPTION))


def _cell(sensor: SensorCalibration, name: str) -> Html:
    if name not in (values := estimated(sensor)):
        return tag("td")
    (error, sigma), quantity = values[name], QUANTITIES[name]
    text = quantity.with_sigma(error, sigma, "\N{PLUS-MINUS SIGN}")
    if name in sensor.unrevealed:
        return tag("td", text, class_="unrevealed", title=f"To reveal it, {quantity.revealed_by}")
    return tag("td", text)
