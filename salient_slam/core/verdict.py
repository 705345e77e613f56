"""Whether a map can be relied on, judged from the data alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from salient_slam.core.maps.closures import ClosureReport

GOOD, DOUBTFUL = "good", "doubtful"
# A path may be off by this much, or by this share of the diagonal of the area that it covers.
TOLERANCE_M, TOLERANCE_SHARE = 0.3, 0.009
# Sound maps stay under a fifth of the first, and about half of the second.
MAX_LANDMARK_MISFIT, MAX_SCAN_MISFIT = 0.05, 0.4
BIAS_POWER = 1.5
_REVISIT = "Drive on through places that are already mapped"


@dataclass(frozen=True)
class Audit:
    """What the estimator can tell about its own result."""

    extent_m: float
    sigma_m: float
    """The RMS sigma of the path's positions, if all noise is as assumed."""
    motion_misfit: Mapping[str, float]
    """By source: its squared residuals against the path, over what is usual for a sound run."""
    landmark_misfit: float
    """The share of sightings that are far from their landmarks."""
    open_loops: Sequence[ClosureReport]
    """Places that were recognised, and that the path still does not return to."""

    @property
    def expected_error_m(self) -> float:
        """A misfit is mostly bias. It adds up along the path, and the fit hides a part of it."""
        misfits = self.motion_misfit.values()
        return self.sigma_m * max(sum(misfits) / max(len(misfits), 1), 1.0) ** BIAS_POWER


def quality(doubts: Sequence[str]) -> str:
    return DOUBTFUL if doubts else GOOD


def doubts_about_path(audit: Audit) -> list[str]:
    doubts, tolerance_m = [], max(TOLERANCE_M, TOLERANCE_SHARE * audit.extent_m)
    if not audit.expected_error_m <= tolerance_m:
        doubt = f"The path may be {audit.expected_error_m:.1f} m off, in {audit.extent_m:.0f} m"
        if audit.sigma_m <= tolerance_m:
            source = max(audit.motion_misfit, key=audit.motion_misfit.__getitem__)
            doubts.append(
                f"{doubt}: the sources of motion disagree, and {source} most. Check the mounts "
                "and clocks, and leave self_calibration on."
            )
        else:
            doubts.append(f"{doubt}: too little holds its drift. {_REVISIT}, or add a sensor.")
    if audit.landmark_misfit > MAX_LANDMARK_MISFIT:
        doubts.append(
            f"{audit.landmark_misfit:.0%} of the sightings of landmarks do not fit the map. "
            "Check the sensors' calibration, and leave self_calibration on."
        )
    if loops := [loop for loop in audit.open_loops if loop.shift_m > tolerance_m]:
        loop = max(loops, key=lambda one: one.evidence)
        doubts.append(
            f"A loop stayed open by {loop.shift_m:.1f} m near x {loop.ends[1, 0]:.0f}, "
            f"y {loop.ends[1, 1]:.0f}: {loop.reason}. {_REVISIT}, with filter.close_loops on."
        )
    return doubts


def doubts_about_scans(misfit: float, xy: Sequence[float]) -> list[str]:
    """Given the share of echoes that meet no wall on the worst stretch, and where that is."""
    if misfit <= MAX_SCAN_MISFIT:
        return []
    return [
        f"Near x {xy[0]:.0f}, y {xy[1]:.0f}, {misfit:.0%} of the laser's echoes meet no wall of "
        "the grid. Look for doubled walls there, and map that part again."
    ]
