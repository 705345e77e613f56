"""Where the camera should look while the robot maps: redetect, else track, else explore."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from salient_slam.behaviour.senses import SETTLE_S, Senses
from salient_slam.behaviour.sight_lines import wide_field_rad
from salient_slam.core.arrays import Array, Rows, Transform
from salient_slam.core.geometry import se2, se3
from salient_slam.core.pan_tilt import Aim, PtzSettings
from salient_slam.core.records import LANDMARK_KINDS, LANDMARK_ROW
from salient_slam.core.schema import setting

Mode = Literal["redetect", "track", "explore"]

KINDS = [LANDMARK_KINDS.index(kind) for kind in ("region", "beacon", "corner")]
"""Those that a camera looking about can see."""
REACH_M = 5.0
# A landmark counts as in sight for this long after its count of sightings rose...
IN_SIGHT_S = 2.5
# ...and after this long, seeing it again closes a loop.
LONG_UNSEEN_S = 10.0
# An expected landmark that does not show may be behind a wall.
RETRY_S = 15.0
ESTABLISHED_SIGHTINGS = 10
# A heading error counts as the position error that it causes after this drive.
LEVER_M = 2.0
USABLE_FIELD = 0.8
PAN_CHOICES = 15
SECTORS = 72


@dataclass(frozen=True)
class GazeSettings:
    """Gaze control: the object_search node steers the pan-tilt camera while no search is on."""

    enabled: bool = setting(False, "Whether it does.")
    redetect_sigma_m: float = setting(
        0.1,
        "Look for known landmarks when the pose is less certain than this.",
        0.0,
        10.0,
        live=True,
    )
    dwell_s: float = setting(3.0, "Time for which each choice is held.", 0.5, 60.0, live=True)


class GazeControl:
    """Call `add_landmarks` with each new map, and `step` a few times a second."""

    def __init__(self, settings: GazeSettings, limits: PtzSettings) -> None:
        self.choices: Counter[Mode] = Counter()
        self._settings, self._limits = settings, limits
        self._landmarks = np.empty(0, LANDMARK_ROW)
        self._seen_at, self._sought_at = np.empty(0), np.empty(0)
        self._has_map = False
        self._looked_at = np.full(SECTORS, -math.inf)
        """By direction in the map."""
        self._target = np.zeros(3)
        self._chosen_at = -math.inf
        self._resting: tuple[float, Aim] | None = None
        self._base_from_head: Transform | None = None
        self._half_field_rad = 0.0

    def add_landmarks(self, stamp: float, landmarks: Rows) -> None:
        """Those of the first map may have been loaded, and so count as long unseen."""
        rows = landmarks[np.isin(landmarks["kind"], KINDS)]
        _, now, before = np.intersect1d(rows["id"], self._landmarks["id"], return_indices=True)
        seen_at = np.full(len(rows), stamp if self._has_map else -math.inf)
        is_seen = rows["sightings"][now] > self._landmarks["sightings"][before]
        seen_at[now] = np.where(is_seen, stamp, self._seen_at[before])
        sought_at = np.full(len(rows), -math.inf)
        sought_at[now] = self._sought_at[before]
        self._landmarks, self._seen_at, self._sought_at = rows, seen_at, sought_at
        self._has_map = True

    def step(self, senses: Senses, covariance: Array) -> Aim | None:
        """The aim that keeps the chosen point in view. `covariance` is the pose's, 3x3."""
        if self._base_from_head is None:
            self._find_head(senses)
        if self._base_from_head is None or senses.map_from_base is None:
            return None
        map_from_head = se3.from_planar(senses.map_from_base) @ self._base_from_head
        if abs(senses.stamp - self._chosen_at) >= self._settings.dwell_s:
            sigma_m = math.sqrt(covariance.diagonal() @ (1, 1, LEVER_M**2))
            mode, self._target = self._choose(senses.stamp, map_from_head, sigma_m)
            self.choices[mode] += 1
            self._chosen_at = senses.stamp
        aim = self._limits.clip(Aim.along(se3.apply(se3.inverse(map_from_head), self._target)))
        (in_view,) = self._sectors_in_view(map_from_head, np.array([aim.pan]))
        self._looked_at[in_view] = senses.stamp
        return aim

    def _choose(self, stamp: float, map_from_head: Transform, sigma_m: float) -> tuple[Mode, Array]:
        rows = self._landmarks
        points = np.column_stack([rows["x"], rows["y"], rows["z"]]).astype(float)
        x, y, _ = se3.apply(se3.inverse(map_from_head), points).T
        pans = math.radians(self._limits.max_pan_deg) * np.linspace(-1, 1, PAN_CHOICES)
        in_view = abs(np.arctan2(y, x) - pans[:, None]) < self._half_field_rad
        in_view &= np.hypot(x, y) < REACH_M
        unseen_s = stamp - self._seen_at

        if sigma_m > self._settings.redetect_sigma_m:
            is_expected = (unseen_s > LONG_UNSEEN_S) & (stamp - self._sought_at > RETRY_S)
            # The better a landmark is known, the more of the pose's error it takes away.
            gains = sigma_m**2 / (sigma_m**2 + rows["var_x"] + rows["var_y"])
            if (group := _richest(in_view & is_expected, gains)).any():
                self._sought_at[group] = stamp
                return "redetect", points[group].mean(axis=0)

        is_young = (unseen_s < IN_SIGHT_S) & (rows["sightings"] < ESTABLISHED_SIGHTINGS)
        if (group := _richest(in_view & is_young, np.ones(len(rows)))).any():
            return "track", points[group].mean(axis=0)

        sectors = self._sectors_in_view(map_from_head, pans)
        idle_s = sectors @ np.minimum(stamp - self._looked_at, RETRY_S) / sectors.sum(axis=1)
        pan = pans[np.lexsort((abs(pans), -idle_s / (1 + in_view.sum(axis=1))))[0]]
        return "explore", se3.apply(
            map_from_head, REACH_M * np.array([np.cos(pan), np.sin(pan), 0])
        )

    def _sectors_in_view(self, map_from_head: Transform, pans: Array) -> Array:
        """(pans, sectors) mask."""
        bearings = se3.to_planar(map_from_head)[2] + pans[:, None]
        offsets = se2.wrap(np.arange(SECTORS) * math.tau / SECTORS - bearings)
        return np.asarray(abs(offsets) <= max(self._half_field_rad, math.tau / SECTORS))

    def _find_head(self, senses: Senses) -> None:
        """Locate the head on the base from an image's mount and the joints, both at rest."""
        if senses.aim is None or senses.frame is None:
            return
        if self._resting is None or not senses.aim.is_near(self._resting[1]):
            self._resting = (senses.stamp, senses.aim)
        elif senses.frame.stamp > self._resting[0] + SETTLE_S:
            optical_from_head = se3.inverse(senses.aim.head_from_optical())
            self._base_from_head = senses.frame.mount.base_from_sensor @ optical_from_head
            across = wide_field_rad(senses.frame.camera, senses.aim.zoom)[0]
            self._half_field_rad = USABLE_FIELD * across / 2


def _richest(groups: Array, worth: Array) -> Array:
    """The row of a (pans, landmarks) mask that is worth most."""
    return np.asarray(groups[(groups @ worth).argmax()])
