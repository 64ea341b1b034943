"""Operate a daemon from Python: python client.py ENDPOINT"""

import sys

from beamctl.controller import Client
from beamctl.core import InfeasibleError

with Client(sys.argv[1]) as client:
    client.calibrate(angle_deg=0)
    try:
        deployment = client.deploy(steer_deg=20, sidelobe_db=-50)
    except InfeasibleError as refusal:
        print(refusal)
        deployment = client.deploy(steer_deg=20, sidelobe_db=refusal.result["shortfall"]["reachable_db"])
    print("met:", deployment["certificate"]["met"], "at", deployment["certificate"]["sidelobe_db"], "dB")
