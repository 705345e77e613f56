"""The voxel mapper: depth views are anchored to the trajectory, and move with it."""

import bisect
from collections import Counter
from operator import attrgetter

import numpy as np

from salient_slam.core.arrays import Array, Part, Pose, Transform
from salient_slam.core.geometry import se3
from salient_slam.core.geometry.track import MAX_GAP_S, Track
from salient_slam.core.maps.voxels import NO_PRIOR, DepthView, Voxels, VoxelSettings
from salient_slam.core.records import Grid
from salient_slam.mapping.corrections import Corrections
from salient_slam.mapping.replacement import LOADED_BEFORE_S, Coverage, replaced
from salient_slam.mapping.voxels import views
from salient_slam.mapping.voxels.evidence import Evidence, evidence_of
from salient_slam.mapping.voxels.projection import in_the_way, projected
from salient_slam.mapping.voxels.redundancy import retaken, superseded
from salient_slam.mapping.voxels.views import PackedView
from salient_slam.mapping.voxels.volume import Volume, is_free

# The filter still revises this much of the track, so those views are drawn only into a preview,
UNSETTLED_S = 3.0
# which is begun afresh when one of them has moved by this share of a voxel.
PREVIEW_TOLERANCE = 0.25
AT_A_POSE_S = 0.02
STILL = 0.005  # m and rad
# A view has moved when what it saw at this depth has.
TYPICAL_DEPTH_M = 1.5
# Bounds memory if poses never come.
MAX_WAITING_VIEWS = 2000
# A view this far from the middle of the drive has an outlier pose.
MAX_OFFSET_M = 200.0
MAX_COORDINATE_M = 2e7  # Indices have 32 bits.
# A loaded map's views are looked through for replaced ones when this many new ones have been kept.
REPLACING_BATCH, COVERAGE = 30, Coverage(cell_m=0.3, min_novel_hits=60, confirming_views=2)

_STAMP = attrgetter("stamp")


class VoxelMapper:
    """Keeps depth views and their poses, and draws them when the map is asked for."""

    def __init__(self, settings: VoxelSettings, saved: Part | None = None) -> None:
        self._settings = settings
        self._track = Track()
        self._corrections = Corrections()
        self._waiting: list[PackedView] = []
        self._kept: dict[PackedView, Transform] = {}
        """Each with its `map_from_camera`."""
        self._volume = Volume()
        self._drawn: dict[PackedView, Array] = {}
        """The kept views that are in the volume, each with its `_outline` as it was drawn."""
        self._moved: set[PackedView] = set()
        """Drawn views that were placed again since the last drawing."""
        self._preview = Volume()
        self._previewed: dict[PackedView, Array] = {}
        """The unsettled views that the preview has beyond the volume, likewise."""
        self._unreplaced = 0
        """New views since the loaded ones were last looked through."""
        self._current: tuple[Volume, Array] | None = None
        self.counts: Counter[str] = Counter()
        """Views that were of no use, by cause, and how often the map was redrawn."""
        if saved is not None:
            self._load(saved)

    def add(self, view: DepthView) -> None:
        """Take a view. It waits until the track reaches its stamp."""
        packed = PackedView.of(view)
        if not packed.is_usable():
            self.counts["voxel_views_empty"] += 1
            return
        bisect.insort(self._waiting, packed, key=_STAMP)
        self._place_waiting_views()

    def follow(self, update: Track) -> None:
        """Replace the trajectory from the first stamp of `update` on."""
        if not len(update):
            return
        self._track.overwrite(update)
        since = update.stamps[0] - 2 * MAX_GAP_S
        for view in [one for one in self._kept if self._stamp(one) > since]:
            self._place(view)
        self._place_waiting_views()

    def calibrate(self, corrections: Corrections) -> None:
        """Correct this run's views, earlier ones included."""
        self._corrections = corrections
        for view in [one for one in self._kept if one.mount.frame]:
            if self._stamp(view) <= self._track.stamps[-1]:
                self._place(view)
            else:
                del self._kept[view]
                self._drawn.pop(view, None)
                self._current = None
                bisect.insort(self._waiting, view, key=_STAMP)
        self._place_waiting_views()

    def voxels(self) -> Voxels:
        """All that is measured, occupied or free."""
        volume, occupied = self._draw()
        return Voxels(occupied, volume.indices(is_free), self._settings.resolution_m)

    def obstacles(self) -> Array:
        """(n, 3) centres of the occupied voxels between the ground and the robot's top."""
        return (in_the_way(self._draw()[1], self._settings) + 0.5) * self._settings.resolution_m

    def grid(self) -> Grid | None:
        """The obstacles and the free space from above; None until there is any."""
        return projected(*self._draw(), self._settings)

    def save(self) -> Part:
        """The kept views and their track. The voxels follow from these, at any resolution."""
        self._forget_replaced_views()
        corrected = (PackedView.of(self._corrections.view(one.unpacked())) for one in self._kept)
        kept = sorted(filter(PackedView.is_usable, corrected), key=_STAMP)
        stamps = np.unique([view.stamp for view in kept])
        track = Track(stamps, self._track.at(stamps)) if kept else Track()
        return {**views.to_part(kept), "track": track.to_rows()}

    def _load(self, saved: Part) -> None:
        self._track = Track.from_rows(saved["track"])
        if not np.isfinite(self._track.poses).all() or not (np.diff(self._track.stamps) > 0).all():
            raise ValueError("its track is not finite, or not in order of time")
        for view in views.from_part(saved):
            if self._pose_at(view.stamp) is None:
                raise ValueError("a view has no pose on its track")
            self._place(view)

    def _place_waiting_views(self) -> None:
        end = self._track.stamps[-1] if len(self._track) else -np.inf
        covered = bisect.bisect_right(self._waiting, end, key=self._stamp)
        for view in (new := self._waiting[:covered]):
            self._place(view)
        if overflow := max(len(self._waiting) - covered - MAX_WAITING_VIEWS, 0):
            self.counts["voxel_views_without_pose"] += overflow
        del self._waiting[: covered + overflow]
        if covered:
            self._forget(superseded(self._kept, new))
            self._unreplaced += covered
        if self._unreplaced >= REPLACING_BATCH:
            self._forget_replaced_views()

    def _place(self, view: PackedView) -> None:
        """Anchor a view to the track, or drop it if the robot was lost at the time."""
        self._current = None
        if (pose := self._pose_at(self._stamp(view))) is not None:
            base_from_camera = self._corrections.mount(view.mount).base_from_sensor
            self._kept[view] = se3.from_planar(pose) @ base_from_camera
            if view in self._drawn:
                self._moved.add(view)
            return
        self.counts["voxel_views_without_pose"] += 1
        self._kept.pop(view, None)
        if view in self._drawn:
            self._wipe()

    def _stamp(self, view: PackedView) -> float:
        return self._corrections.stamp(view.stamp, view.mount)

    def _pose_at(self, stamp: float) -> Pose | None:
        """None in a gap of the track, unless the robot was at one place before and after it."""
        track = self._track
        if not len(track) or not np.isfinite(pose := track.at(stamp)).all():
            return None
        after = int(np.searchsorted(track.stamps, stamp))
        around = slice(max(after - 1, 0), after + 1)
        apart_s = abs(track.stamps[around] - stamp)
        stood = len(apart_s) == 2 and np.ptp(track.poses[around], axis=0).max() < STILL
        return (
            pose if stood or apart_s.min() < AT_A_POSE_S or apart_s.sum() <= 2 * MAX_GAP_S else None
        )

    def _forget_replaced_views(self) -> None:
        """Half a batch is looked through again, as what lay ahead of it has been seen since."""
        kept, count, self._unreplaced = sorted(self._kept, key=_STAMP), self._unreplaced, 0
        if count and kept and kept[0].stamp < LOADED_BEFORE_S:
            stamps = np.array([view.stamp for view in kept])
            places = np.array([self._kept[view][:2, 3] for view in kept])
            since = stamps[-count - REPLACING_BATCH // 2 :][0]
            spare = replaced(kept, stamps, places, since, self._rays, COVERAGE)
            self._forget([kept[index] for index in spare])
            self._forget(
                retaken(
                    self._kept, [view for view in kept[-count:] if view.stamp > LOADED_BEFORE_S]
                )
            )

    def _rays(self, view: PackedView) -> tuple[Array, Array, Array]:
        rays, map_from_camera = self._corrections.view(view.unpacked()), self._kept[view]
        in_range = self._settings.range_m / rays.points[:, 2:]
        ends = se3.apply(map_from_camera, rays.points * np.minimum(in_range, 1))
        return map_from_camera[:3, 3], ends, (rays.priors > NO_PRIOR) & (in_range[:, 0] >= 1)

    def _forget(self, spare: list[PackedView]) -> None:
        """Their evidence stays in the voxels until those are next redrawn."""
        for view in spare:
            del self._kept[view]
            self._drawn.pop(view, None)
            self._moved.discard(view)

    def _draw(self) -> tuple[Volume, Array]:
        """The volume with all views in it, and its occupied voxels."""
        if self._current is not None:
            return self._current
        ordered = self._plausible_views()
        if self._is_out_of_date(ordered):
            self._wipe()
        self._moved.clear()
        # The newest view always counts as unsettled, for its hits are needed below.
        settled_until = self._track.stamps[-1] - UNSETTLED_S if ordered else 0.0
        settled = bisect.bisect_left(ordered[:-1], settled_until, key=_STAMP)
        newly_settled = [view for view in ordered[:settled] if view not in self._drawn]
        for view in newly_settled:
            self._volume.add(self._evidence(view))
            self._drawn[view] = self._outline(view)

        newest = self._draw_unsettled(ordered[settled:], newly_settled)
        volume = self._preview.copy()
        if ordered:
            # What is in sight now is in the way now, whether or not it proves to stay.
            volume.add((newest or self._evidence(ordered[-1])).certain_hits())
        self._current = volume, volume.occupied()
        return self._current

    def _draw_unsettled(
        self, unsettled: list[PackedView], newly_settled: list[PackedView]
    ) -> Evidence | None:
        """Bring the preview up to date. Returns the last view's evidence, if that was drawn."""
        outlines = {view: self._outline(view) for view in (*newly_settled, *unsettled)}
        tolerance_m = PREVIEW_TOLERANCE * self._settings.resolution_m
        is_valid = self._previewed.keys() >= set(newly_settled) and all(
            view in outlines and abs(outlines[view] - at).max() < tolerance_m
            for view, at in self._previewed.items()
        )
        if not (is_valid and self._previewed):
            self._preview, self._previewed = self._volume.copy(), {}
        for view in newly_settled:
            self._previewed.pop(view, None)
        evidence = None
        for view in unsettled:
            is_new = view not in self._previewed and view not in self._drawn
            evidence = self._evidence(view) if is_new else None
            if evidence:
                self._preview.add(evidence)
                self._previewed[view] = outlines[view]
        return evidence

    def _evidence(self, view: PackedView) -> Evidence:
        return evidence_of(
            self._corrections.view(view.unpacked()), self._kept[view], self._settings
        )

    def _plausible_views(self) -> list[PackedView]:
        """In order of time. The median, so that a wild pose cannot carry the middle away."""
        if not (ordered := sorted(self._kept, key=_STAMP)):
            return []
        positions = np.array([self._kept[view][:3, 3] for view in ordered])
        middle = np.sort(positions, axis=0)[(len(ordered) - 1) // 2]
        is_near = (abs(positions - middle) <= MAX_OFFSET_M).all(axis=1)
        is_near &= (abs(positions) < MAX_COORDINATE_M).all(axis=1)
        if not is_near.all() or "voxel_views_beyond_extent" in self.counts:
            self.counts["voxel_views_beyond_extent"] = int((~is_near).sum())
        return [view for view, near in zip(ordered, is_near, strict=True) if near]

    def _is_out_of_date(self, plausible: list[PackedView]) -> bool:
        """Whether the middle of a drawn view has moved by more than a voxel, or proved wild."""
        if not self._drawn.keys() <= set(plausible):
            return True
        moved = self._moved & self._drawn.keys()
        moves = np.reshape([self._outline(view) - self._drawn[view] for view in moved], (-1, 3))
        return bool((np.linalg.norm(moves, axis=1) > self._settings.resolution_m).any())

    def _outline(self, view: PackedView) -> Array:
        """The camera, and both sides of the middle of its view, in the map."""
        middle_m = min(self._settings.range_m / 2, TYPICAL_DEPTH_M)
        points = middle_m * np.array([[0, 0, 0], [-0.5, 0, 1], [0.5, 0, 1]])
        points = self._corrections.points(points, view.mount, view.disparity_at_1m_px)
        return se3.apply(self._kept[view], points)

    def _wipe(self) -> None:
        self.counts["voxel_redraws"] += 1
        self._volume, self._drawn, self._previewed = Volume(), {}, {}
