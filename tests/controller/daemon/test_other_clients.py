"""Requests as MATLAB and LabVIEW write them."""

import base64
import json

import msgpack
import pytest
import zmq
from support import served


@pytest.fixture
def send(start):
    with served(start()) as client, zmq.Context.instance().socket(zmq.REQ) as link:
        link.rcvtimeo = 20_000
        link.linger = 0
        link.connect(client.endpoint)
        yield lambda data: link.send(data) or link.recv()


def strict_json(data):
    return json.loads(data, parse_constant=lambda name: pytest.fail(f"{name} is no JSON"))


@pytest.mark.parametrize(
    ("encode", "decode"), [(msgpack.packb, msgpack.unpackb), (lambda m: json.dumps(m).encode(), strict_json)]
)
def test_empty_lists_and_lists_of_one_are_taken_and_the_answer_is_in_kind(send, encode, decode):
    def call(command, arguments):
        reply = decode(
            send(encode({"v": 1, "id": command, "cmd": command, "args": arguments, "operator": []}))
        )
        assert reply["ok"], reply
        return reply["result"]

    assert call("status", [])["state"] == "idle"
    notch = {"from_deg": 40, "to_deg": 50, "level_db": -30}
    certificate = call("deploy", {"regions": notch, "mainlobe_deg": [], "steer_deg": [], "cover": []})[
        "certificate"
    ]
    assert certificate["valid"] and [each["level_db"] for each in certificate["regions"]] == [-30]
    cover = {"from_deg": -10, "to_deg": 10, "lobe_deg": []}
    assert len(call("preview", {"cover": cover, "pattern": True})["certificate"]["cover"]) == 1
    assert call("measure", {"angles_deg": 45})["points_judged"] == 2
    database = call("backup", [])["database"]
    assert (base64.b64decode(database) if isinstance(database, str) else database).startswith(b"SQLite")


@pytest.mark.parametrize(
    "text",
    [
        b'{"v": 1,',
        b'{"a": ' + b"[" * 100_000,
        b'{"v": 1, "id": "a", "cmd": "deploy", "args": {"steer_deg": NaN}}',
        b'{"v": 1, "id": "a", "cmd": "deploy", "args": {"steer_deg": 1' + b"0" * 400 + b"}}",
        b'{"v": 1, "id": "\\ud800", "cmd": "deploy"}',
        b'{"v": 1, "id": "a", "cmd": "measure", "args": {"angles_deg": [' + b"0," * 30_000 + b"0]}}",
        b'{"\xff": 1}',
    ],
    ids=range(7),
)
def test_bad_json_is_refused_in_json(send, text):
    assert strict_json(send(text))["error"]["code"] == "bad_input"
    assert strict_json(send(b'\xef\xbb\xbf {"v": 1, "id": "a", "cmd": "status"}\0'))["ok"]
