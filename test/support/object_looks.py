"""Made-up looks of an ideal forward camera, for testing the object map."""

import numpy as np

from salient_slam.core.geometry import se3
from salient_slam.core.geometry.track import Track
from salient_slam.core.maps.objects import Look, Sighting
from salient_slam.core.records import Mount, Scan
from salient_slam.mapping.objects import ObjectMap, ObjectMapSettings

MOUNT = Mount("camera", se3.from_planar(np.zeros(3), 0.5) @ se3.BODY_FROM_OPTICAL)
FIELD = np.array([[-0.7, -0.5], [0.7, 0.5]])
SIZE_M = np.array([0.08, 0.2])


class Tour:
    """Drives an object map about, one look a second."""

    def __init__(self, saved=None):
        self.map, self.track = ObjectMap(ObjectMapSettings(), saved), Track()

    def look(self, pose, *points, name="rice", stereo=True, verified=True, wall_m=None):
        """See each point from a pose. With `wall_m`, the laser meets a wall that far ahead."""
        stamp = 100.0 + len(self.track)
        camera_from_map = se3.inverse(se3.from_planar(pose) @ MOUNT.base_from_sensor)
        sightings = []
        for point in points:
            ray = se3.apply(camera_from_map, np.array(point))
            range_m = float(np.linalg.norm(ray))
            seen = name, verified, ray / range_m, tuple(SIZE_M / range_m), verified
            sightings.append(Sighting(*seen, range_m if stereo else None, 0.01 * range_m**2))
        scan = None
        if wall_m:
            ranges = wall_m / np.cos(np.linspace(-1, 1, 201))
            scan = Scan(stamp, Mount("laser", np.eye(4)), ranges, -1, 0.01, 0.1, 20)
        self.map.add(Look(stamp, MOUNT, FIELD, 450, sightings), scan)
        self.track.append(stamp, pose)
        self.map.follow(Track([stamp], [pose]))

    def sweep(self, *points, count=4, **options):
        """Sidestep 0.3 m between looks, facing along x."""
        for step in range(count):
            self.look((0, 0.3 * step - 0.45, 0), *points, **options)

    def positions(self):
        return np.reshape([one.position for one in self.map.objects()], (-1, 3))
