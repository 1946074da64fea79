"""Steps a bench's set-point through the HTTP API, and prints the current that follows, as CSV.

Start `bitbus demo`, then: python3 examples/experiment.py http://127.0.0.1:8149
"""

import json
import os
import sys
import time
import urllib.error
import urllib.request
from typing import Any

SERVER = sys.argv[1].rstrip("/") if len(sys.argv) > 1 else "http://127.0.0.1:8149"
BENCH = "stations/1"


def call(method: str, path: str, body: object = None) -> Any:
    """Makes one request. It repeats only what was never sent: anything else may have run."""
    data = None if body is None else json.dumps(body).encode()
    headers = {"Authorization": f"Bearer {os.environ.get('BITBUS_TOKEN', '')}"}
    request = urllib.request.Request(
        f"{SERVER}/api/{path}", data, headers, method=method
    )

    for _ in range(5):
        try:
            with urllib.request.urlopen(request, timeout=60) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            problem = json.load(error)
            may_be_repeated = error.code == 503 and problem["outcome"] == "never_sent"
            if not may_be_repeated:
                break
            time.sleep(1)
    sys.exit(problem["error"])


def read(point: str) -> float:
    value: float = call("GET", f"{BENCH}/points/{point}")["value"]
    return value


def write(point: str, value: float) -> float:
    """Returns the value that the point now holds."""
    held: float = call("PUT", f"{BENCH}/points/{point}", {"value": value})["value"]
    return held


def settled_current(wanted: float) -> float:
    """The bench rests between charges, so this may take some seconds."""
    for _ in range(300):
        amps = read("current")
        if abs(amps - wanted) < 0.1:
            return amps
        time.sleep(0.1)
    sys.exit(f"the current never reached {wanted} A")


print("setpoint,current,voltage")

# The bench takes its first set-point from its specification, so wait until it charges.
while read("current") == 0:
    time.sleep(0.1)

for wanted in (4.0, 8.0, 12.0):
    setpoint = write("setpoint", wanted)
    current = settled_current(setpoint)
    voltage = read("voltage")
    print(setpoint, current, voltage, sep=",")
