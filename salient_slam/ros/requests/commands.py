"""The ROS half of the commands that ask the running nodes. `cli/live.py` runs it as a process.

It reads one request as JSON on stdin, and prints the outcome as the last line of stdout.
It imports nothing of the nodes, whose libraries would take a second to load.
"""

import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from salient_slam.core.errors import NoAnswerError, SalientSlamError
from salient_slam.ros import names
from salient_slam.ros.requests.client import RequestClient, connected

_LABEL_SERVICES = {"room": names.LABEL_ROOM, "spot": names.LABEL_SPOT, "remove": names.REMOVE_LABEL}


def save(client: RequestClient, file: str, replace: bool) -> str:
    return client.ask(names.SAVE_MAP_AS, "ekf_slam", file=file, replace=replace)


def load(client: RequestClient, file: str) -> str:
    """`ekf_slam` answers before it is rebuilt, so also wait until it runs in the new map."""
    runs: set[str] = set()

    def on_state(message: String) -> None:
        runs.add(json.loads(message.data)["run"])

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    client.node.create_subscription(String, names.STATE, on_state, latched)
    client.wait(
        lambda: runs,
        f"nothing publishes {client.node.resolve_topic_name(names.STATE)}, so nothing was done. "
        "Start ekf_slam, and check --namespace and ROS_DOMAIN_ID",
    )
    answer, earlier = client.ask(names.LOAD_MAP_FROM, "ekf_slam", file=file), set(runs)
    client.wait(lambda: runs - earlier, "ekf_slam has read the map, but not yet started in it")
    return answer


def label(client: RequestClient, action: str, text: str) -> str:
    return client.ask(_LABEL_SERVICES[action], "places", label=text)


def teach(client: RequestClient, name: str, png_hex: str = "", box: Sequence[int] = ()) -> str:
    source = {"picture": bytes.fromhex(png_hex)} if png_hex else {"box": list(box)}
    return client.ask(names.TEACH, "object_detector", name=name, **source)


def where(client: RequestClient, name: str) -> str:
    return client.ask(names.WHERE, "object_detector", name=name)


COMMANDS: dict[str, Callable[..., str]] = {
    "save": save,
    "load": load,
    "label": label,
    "teach": teach,
    "where": where,
}


def main(request: dict[str, Any]) -> dict[str, str]:
    try:
        with connected(request["namespace"], request["timeout_s"]) as client:
            return {"answer": COMMANDS[request["command"]](client, **request["arguments"])}
    except NoAnswerError as error:
        return {"no_answer": str(error)}
    except SalientSlamError as error:
        return {"refusal": str(error)}


if __name__ == "__main__":
    print(json.dumps(main(json.load(sys.stdin))))
