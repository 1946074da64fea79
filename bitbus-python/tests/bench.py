"""A station in a process of its own, judged by what its supply was told."""

import textwrap

from conftest import eventually

# The supply is a file that gets a line for each write. The oven is too hot once `hot` exists.
PREAMBLE = """
import asyncio, bitbus, ctypes, logging, os, sys, threading, time
from concurrent.futures import ThreadPoolExecutor

def tell_supply(on):
    with open("supply", "a") as supply:
        supply.write("on\\n" if on else "off\\n")

def wait_for(name):
    while not os.path.exists(name):
        time.sleep(0.01)

def touch(name):
    open(name, "w").close()

driver = tell_supply
thermometer = lambda: 90.0 if os.path.exists("hot") else 20.0
station = bitbus.Station(27, LINE, **OPTIONS)
output = station.point("output", False, write=lambda on: driver(on), safe=False)
temperature = station.point("temperature", read=lambda: thermometer(), period=0.05)
station.interlock(temperature, above=45, set={output: False})
"""


class Bench:
    """Runs scripts that begin with `PREAMBLE`. Test and script signal each other with files."""

    def __init__(self, spawn, folder, port):
        self._spawn = spawn
        self.folder = folder
        self.port = port
        self.line = f"tcp-listen://127.0.0.1:{self.port}"
        self.url = f"tcp://127.0.0.1:{self.port}"

    def start(self, script, options=None, **streams):
        settings = f"LINE = {self.line!r}\nOPTIONS = {options or {}!r}"
        (self.folder / "script.py").write_text(settings + PREAMBLE + textwrap.dedent(script))
        return self._spawn(None, "script.py", **streams)

    @property
    def told(self):
        """Each "on" and "off" that has reached the supply."""
        supply = self.folder / "supply"
        return supply.read_text().split() if supply.exists() else []

    def wait_until(self, state):
        """Waits until the supply's last write is "on", or "off"."""
        eventually(lambda: self.told[-1:] == [state])

    def wait_for(self, name):
        """Waits until the script has called `touch(name)`."""
        eventually((self.folder / name).exists)

    def touch(self, name):
        (self.folder / name).touch()
