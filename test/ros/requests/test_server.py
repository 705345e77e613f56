"""A request is carried out once, and is answered whatever becomes of it."""

import pytest
from rcl_interfaces.srv import SetParametersAtomically
from support.ros_in_process import in_process
from support.ros_requests import client_of, run_command

from salient_slam.core.errors import InputError
from salient_slam.ros.requests.arguments import to_request
from salient_slam.ros.requests.server import RequestServer
from salient_slam.ros.runtime.base import BaseNode


class Server(BaseNode):
    def __init__(self):
        super().__init__("server", ())
        self.heard, self._requests = [], RequestServer(self)
        self._requests.offer("ask", self._on_ask, name=str, box=list, picture=bytes, loud=bool)

    def on_shutdown(self, spin):
        self._requests.close(spin)

    def _on_ask(self, reply, **arguments):
        self.heard.append(arguments)
        if arguments["name"] == "bug":
            raise KeyError
        if arguments["name"] != "later":
            reply(True, "done\0")
            reply(False, "twice")


def test_arguments_refusals_and_the_end_of_the_node(ros):
    with in_process(ros, Server) as server:
        client, given = client_of(ros), {"name": "th\xe9", "box": [1, -2], "picture": b"\0\xff"}
        assert client.ask("ask", "server", **given) == "done\N{REPLACEMENT CHARACTER}"
        assert server.node.heard == [given | {"loud": False}]
        for wrong in ({"loud": True}, {"name": True}, {"name": "a", "nmae": "b"}):
            with pytest.raises(InputError, match=r"takes name \(type 4, string_value\), box"):
                client.ask("ask", "server", **wrong)
        caller = ros.node.create_client(SetParametersAtomically, "ask")
        ros.wait(caller.service_is_ready, "the service")
        call = caller.call_async(to_request({"name": "later"}))
        ros.wait(lambda: len(server.node.heard) == 2, "the request")
        with pytest.raises(InputError, match="internal error"):
            client.ask("ask", "server", name="bug")
        assert not call.done()
    client.wait(call.done, "no answer")
    assert call.result().result.reason == "server is shutting down"


def test_silence_has_a_status_of_its_own(ros, monkeypatch, capsys):
    assert run_command(ros, monkeypatch, "label", "hall", "--namespace=r1", "--timeout=0.1") == 3
    assert "/r1/places/label_room, so nothing was done. Start places" in capsys.readouterr().err
