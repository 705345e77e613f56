"""What `ekf_slam` tells the other nodes, so that all work on one map."""

import json
from dataclasses import asdict, dataclass

from std_msgs.msg import String

from salient_slam.core.arrays import Pose
from salient_slam.core.errors import InputError
from salient_slam.io.session.store import Session


@dataclass(frozen=True)
class GraphState:
    run: str
    """New whenever the filter begins anew. Parts of different runs do not fit together."""
    origin: str
    """Tells the map that the run began with; empty for none."""
    revision: int = 0
    """How often parts of the map have reached the writer since."""
    paused: bool = False

    def to_message(self) -> String:
        return String(data=json.dumps(asdict(self)))

    @classmethod
    def from_message(cls, message: String) -> "GraphState":
        try:
            state = cls(**json.loads(message.data))
            return cls(str(state.run), str(state.origin), int(state.revision), bool(state.paused))
        except (TypeError, ValueError):
            raise InputError("the message is not from ekf_slam. Publish nothing there") from None


@dataclass(frozen=True, eq=False)
class Restart:
    """What a node begins with when it is built anew within its process."""

    state: GraphState
    session: Session | None
    """Takes the place of the `map` parameter."""
    map_from_odom: Pose | None = None
    """If the robot's place in that map is known."""
    notice: str = ""
    """Why, if nobody asked for it."""


def origin_of(session: Session | None) -> str:
    return session.fingerprint.hex() if session else ""
