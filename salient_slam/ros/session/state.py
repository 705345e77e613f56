"""What `ekf_slam` tells the other nodes, so that all work on one map."""

import json
from dataclasses import asdict, dataclass

from std_msgs.msg import String

from salient_slam.core.arrays import Pose
from salient_slam.core.errors import InputError
from salient_slam.core.repairs import repairs_from_json, repairs_json
from salient_slam.io.session.store import Session


@dataclass(frozen=True)
class SessionState:
    run: str
    """A new ID whenever the filter restarts. Parts of different runs do not fit together."""
    origin: str
    """The fingerprint of the map that the run started with; empty for none."""
    revision: int = 0
    """How often the writer has received parts of the map in this run."""
    paused: bool = False
    repairs: str = ""
    """What every node does to its sensors' records in this run, as `setup_check` sent it."""

    def to_message(self) -> String:
        return String(data=json.dumps(asdict(self)))

    @classmethod
    def from_message(cls, message: String) -> "SessionState":
        try:
            state = cls(**json.loads(message.data))
            repairs = repairs_json(repairs_from_json(state.repairs))
            run, origin = str(state.run), str(state.origin)
            return cls(run, origin, int(state.revision), bool(state.paused), repairs)
        except (TypeError, ValueError):
            raise InputError("the message is not from ekf_slam. Publish nothing there") from None


@dataclass(frozen=True, eq=False)
class Restart:
    """What a node starts with when it is rebuilt within its process."""

    state: SessionState
    session: Session | None
    """Takes the place of the `map` parameter."""
    map_from_odom: Pose | None = None
    """If the robot's place in that map is known."""
    notice: str = ""
    """The reason to report, if the user did not ask for the restart."""


def origin_of(session: Session | None) -> str:
    return session.fingerprint.hex() if session else ""
