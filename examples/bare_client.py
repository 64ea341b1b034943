"""Operate a daemon with pyzmq and msgpack alone: python bare_client.py ENDPOINT"""

import sys
import uuid

import msgpack
import zmq

with zmq.Context() as context, context.socket(zmq.REQ) as socket:
    socket.rcvtimeo, socket.linger = 30_000, 0
    socket.connect(sys.argv[1])
    beam = {"steer_deg": -10, "sidelobe_db": -20}
    socket.send(msgpack.packb({"v": 1, "id": uuid.uuid4().hex, "cmd": "deploy", "args": beam}))
    reply = msgpack.unpackb(socket.recv())

print(f"met: {reply['result']['certificate']['met']}" if reply["ok"] else reply["error"]["message"])
