"""The tree of coordinate frames that /tf_static and /tf describe."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from salient_slam.core.arrays import Transform
from salient_slam.core.errors import InputError
from salient_slam.core.geometry import se3

HISTORY = 200
"""Samples kept of a moving link: two seconds at 100 Hz, which outlasts a camera's delay."""


class MissingLinkError(InputError):
    """TF does not connect two frames, or not yet."""


def frame_name(frame_id: str) -> str:
    """Drop the leading slash that ROS 1 habits leave on frame ids."""
    return frame_id.lstrip("/")


@dataclass(frozen=True)
class Link:
    """The pose of frame `child` in frame `parent` at one stamp."""

    stamp: float
    parent: str
    child: str
    translation: Sequence[float]
    quaternion: Sequence[float]

    def parent_from_child(self) -> Transform:
        try:
            return se3.from_quaternion(self.translation, self.quaternion)
        except InputError as error:
            raise InputError(f"'{self.parent}' -> '{self.child}' is {error}") from None


class FrameTree:
    """Each frame has one parent, by a fixed link or by a moving one with a short history.

    `mounts` gives `base_from_frame` for sensors. Each counts only while no links lead from `base`
    to its frame, and then carries whatever is linked to that frame.
    """

    def __init__(self, base: str = "", mounts: Mapping[str, Transform] | None = None) -> None:
        self._base = base
        self._mounts = {frame_name(frame): mount for frame, mount in (mounts or {}).items()}
        self._mounts.pop(frame_name(base), None)
        self.assumed: dict[str, str] = {}
        """The kind of sensor in each frame whose mount is a guess."""
        self._history: dict[str, deque[Link]] = {}
        self._moving: set[str] = set()
        self._fixed_lookups: dict[tuple[str, str], Transform] = {}
        self.failed_lookups = 0
        self.has_used_moving_link = False
        self.newest_stamp = -math.inf
        """Of any moving link. Beyond it, a lookup takes them all to stand still."""

    @property
    def names(self) -> set[str]:
        """Every frame that some link mentions."""
        return set(self._history) | {_parent(links[-1]) for links in self._history.values()}

    def add(self, link: Link, static: bool) -> None:
        """Add a link. As in tf2, a frame's parent is the one named most recently."""
        child = frame_name(link.child)
        links = self._history.setdefault(child, deque(maxlen=HISTORY))
        if static or child not in self._moving or _parent(links[-1]) != _parent(link):
            links.clear()
            self._fixed_lookups.clear()
        # Time runs backwards when a bag loops.
        while links and links[-1].stamp >= link.stamp:
            links.pop()
        links.append(link)
        if static:
            self._moving.discard(child)
        else:
            self._moving.add(child)
            self.newest_stamp = max(self.newest_stamp, link.stamp)

    def assume(self, frame: str, base_from_frame: Transform, sensor: str) -> None:
        """Add a mount that is a guess."""
        self._mounts[frame], self.assumed[frame] = base_from_frame, sensor

    def is_assumed(self, frame: str) -> bool:
        """Whether only a guess places the frame on the base."""
        return bool(self.assumed) and any(
            anchor in self.assumed for anchor in self._anchors(self._base, frame)
        )

    def are_linked(self, a: str, b: str) -> bool:
        """Whether TF itself connects two frames."""
        return self.lineage(a)[-1] == self.lineage(b)[-1]

    def lineage(self, frame: str) -> list[str]:
        """A frame, its parent, and so on up to the root."""
        frames = [frame_name(frame)]
        while (links := self._history.get(frames[-1])) and _parent(links[-1]) not in frames:
            frames.append(_parent(links[-1]))
        return frames

    def is_fixed(self, a: str, b: str) -> bool:
        """Whether only static links lie between two connected frames."""
        if anchors := self._anchors(a, b):
            return self.is_fixed(anchors[0], a) and self.is_fixed(anchors[1], b)
        above_a, above_b = self._branches(a, b)
        return self._moving.isdisjoint(above_a + above_b)

    def lookup(self, a: str, b: str, stamp: float) -> Transform:
        """`a_from_b`. A moving link is interpolated, and stands still beyond its history."""
        if (a, b) in self._fixed_lookups:
            return self._fixed_lookups[a, b]
        if anchors := self._anchors(a, b):
            fork_from_a, fork_from_b = (
                self._mounts.get(anchor, np.eye(4)) @ self.lookup(anchor, frame, stamp)
                for anchor, frame in zip(anchors, (a, b), strict=True)
            )
        else:
            fork_from_a, fork_from_b = (self._chain(one, stamp) for one in self._branches(a, b))
        a_from_b = se3.inverse(fork_from_a) @ fork_from_b
        if self.is_fixed(a, b):
            self._fixed_lookups[a, b] = a_from_b
        else:
            self.has_used_moving_link = True
        return a_from_b

    def _anchors(self, a: str, b: str) -> list[str]:
        """If only the mounts join two frames: for each, the base or mounted frame in its tree."""
        by_root = {self.lineage(frame)[-1]: frame for frame in (*self._mounts, self._base)}
        roots = [self.lineage(frame)[-1] for frame in (a, b)]
        is_bridged = roots[0] != roots[1] and by_root.keys() >= set(roots)
        return [by_root[root] for root in roots] if is_bridged else []

    def _branches(self, a: str, b: str) -> tuple[list[str], list[str]]:
        """The frames from each of the two up to, but without, their nearest common ancestor."""
        above_a, above_b = self.lineage(a), self.lineage(b)
        fork = next((frame for frame in above_a if frame in above_b), None)
        if fork is None:
            self.failed_lookups += 1
            raise MissingLinkError(self._explain_gap(above_a, above_b))
        return above_a[: above_a.index(fork)], above_b[: above_b.index(fork)]

    def _explain_gap(self, above_a: list[str], above_b: list[str]) -> str:
        a, b = above_a[0], above_b[0]
        if unknown := [f"'{frame}'" for frame in (a, b) if frame not in self.names]:
            cause = f"no transform mentions {' or '.join(unknown)}"
        else:
            cause = f"they are in separate trees, under '{above_a[-1]}' and '{above_b[-1]}'"
        return (
            f"TF has no link from '{a}' to '{b}': {cause}. Publish the link on /tf_static "
            "(robot_state_publisher or static_transform_publisher), and record that topic in bags. "
            "Or give the sensor's frame and pose in the settings, under frames.mounts"
        )

    def _chain(self, branch: list[str], stamp: float) -> Transform:
        fork_from_frame = np.eye(4)
        for frame in branch:
            fork_from_frame = _at(self._history[frame], stamp).parent_from_child() @ fork_from_frame
        return fork_from_frame


def _parent(link: Link) -> str:
    return frame_name(link.parent)


def _at(links: deque[Link], stamp: float) -> Link:
    after = links[-1]
    for before in reversed(links):
        if before.stamp <= stamp:
            return after if before is after else _blend(before, after, stamp)
        after = before
    return after


def _blend(before: Link, after: Link, stamp: float) -> Link:
    share = (stamp - before.stamp) / (after.stamp - before.stamp)
    # Between close samples a straight blend of quaternions is as good as the arc.
    sign = 1 if np.dot(before.quaternion, after.quaternion) >= 0 else -1
    translation = np.dot([1 - share, share], [before.translation, after.translation])
    quaternion = np.dot([1 - share, sign * share], [before.quaternion, after.quaternion])
    return Link(stamp, after.parent, after.child, translation.tolist(), quaternion.tolist())
