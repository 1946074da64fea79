"""A power supply behind PyVISA as a station, with an interlock and a safe state.

python visa_supply.py TCPIP::192.0.2.7::INSTR
python visa_supply.py TCPIP::localhost::INSTR --visa supply.yaml@sim    # with pyvisa-sim
"""

import argparse
import logging
from typing import Annotated

import pyvisa
from pyvisa.resources import MessageBasedResource

import bitbus

parser = argparse.ArgumentParser(description="A VISA power supply as station 27")
parser.add_argument("resource")
parser.add_argument("--visa", default="", help="PyVISA's library, such as @py")
parser.add_argument("--line", default="tcp-listen://127.0.0.1:4149")
options = parser.parse_args()
logging.basicConfig(level=logging.INFO)

resource = pyvisa.ResourceManager(options.visa).open_resource(options.resource)
assert isinstance(resource, MessageBasedResource)
supply = resource
supply.read_termination = "\n"
supply.write_termination = "\n"

station = bitbus.Station(
    27, options.line, dir="supply", master_timeout="60s", safe_on=("exit", "stop", "reset", "crash")
)

# A point with a value and no function is only shown. `read=` may return the instrument's own text.
station.point("identity", supply.query("*IDN?"))
volts = station.point(
    "voltage", unit="V", plausible=(-1, 60), read=lambda: supply.query("MEAS:VOLT?")
)
limit = station.point(
    "current",
    unit="A",
    range=(0, 5),
    read=lambda: supply.query("CURR?"),
    write=lambda amps: supply.write(f"CURR {amps:.3f}"),
)
# `safe=` is written when the script ends, when it fails, and when the master is lost.
output = station.point(
    "output",
    bool,
    safe=False,
    read=lambda: supply.query("OUTP?"),
    write=lambda on: supply.write(f"OUTP {on:d}"),
)

# The station enforces this by itself, with or without a master.
station.interlock(volts, above=4.25, set={output: False})


@station.command
def pulse(amps: float, seconds: Annotated[float, bitbus.Field(range=(0, 20))] = 1.0) -> float:
    """Charges for a moment, and returns the voltage at its end."""
    limit.write(amps)
    try:
        output.write(True)
        # Unlike `time.sleep`, this lets the interlock read the supply meanwhile.
        station.sleep(seconds)
        return float(supply.query("MEAS:VOLT?"))
    finally:
        output.write(False)


station.run()
