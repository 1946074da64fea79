"""The Python station under test, as a user might write it. It runs beside its `station.json`."""

import json
import logging
import socket
import threading
import time
from pathlib import Path
from typing import TextIO

import bitbus

logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
settings = json.loads(Path("station.json").read_text())


class Driver:
    """SCPI on a socket, which is opened again after any failure."""

    def __init__(self, port: int, timeout: float) -> None:
        self._address = ("127.0.0.1", port)
        self._timeout = timeout
        self._stream: TextIO | None = None

    def ask(self, question: str) -> str:
        # It is put back only after an answer, so any exception leaves the driver without one.
        stream = self._stream
        self._stream = None
        if stream is None:
            with socket.create_connection(self._address, self._timeout) as connection:
                stream = connection.makefile("rw")

        stream.write(question + "\n")
        stream.flush()
        answer = stream.readline()
        if not answer:
            raise ConnectionError("it hung up")
        self._stream = stream
        return answer.strip()

    def tell(self, command: str) -> None:
        self.ask(f"{command}\nSYST:ERR?")


station = bitbus.Station(
    settings["address"],
    settings["line"],
    dir=settings["dir"],
    master_timeout=settings["master_timeout"],
    safe_on=settings["safe_on"],
)
supply = Driver(settings["supply_port"], settings["timeout"])
load = Driver(settings["load_port"], settings["load_timeout"])
meter = Driver(settings["thermometer_port"], settings["timeout"])


def switch(name: str, driver: Driver, word: str, keep: bool = False) -> bitbus.Point:
    return station.point(
        name,
        bool,
        read=lambda: driver.ask(f"{word}?") == "1",
        write=lambda on: driver.tell(f"{word} {int(on)}"),
        instrument=driver,
        period=1,
        safe=False,
        keep=keep,
    )


loads = []
for number in range(1, settings["load_switches"] + 1):
    loads.append(switch(f"load{number}", load, f"INP{number}"))
current = station.point(
    "current",
    range=(0, settings["max_amps"]),
    read=lambda: supply.ask("CURR?"),
    write=lambda amps: supply.tell(f"CURR {amps}"),
    instrument=supply,
    period=1,
    keep=settings["keep"],
)
output = switch("output", supply, "OUTP", keep=settings["keep"])
temperature = station.point(
    "temperature",
    unit="°C",
    read=lambda: meter.ask("TEMP?"),
    instrument=meter,
    period=settings["period"],
)
for interlock in settings["interlocks"]:
    station.interlock(temperature, set={loads[0]: False, output: False}, **interlock)


@station.command
def charge(amps: float) -> None:
    current.write(amps)
    output.write(True)


@station.command
def start_test(amps: float, rests: bool) -> None:
    threading.Thread(target=run_test, args=(amps, rests), daemon=True).start()


@station.command(instrument=supply)
def block() -> None:
    """Keeps the supply until the file `blocked` is removed."""
    Path("blocked").touch()
    while Path("blocked").exists():
        time.sleep(0.05)


def run_test(amps: float, rests: bool) -> None:
    while True:
        try:
            charge(amps)
            work(0.5 if rests else 3600)
            output.write(False)
            work(2.5)
        except (bitbus.Cancelled, bitbus.Refused):
            return
        except (bitbus.NeverSent, bitbus.Unknown):
            time.sleep(0.5)


def work(seconds: float) -> None:
    """Waits, and meets a bug if the file `bug` appears."""
    for _ in range(round(seconds * 10)):
        station.sleep(0.1)
        if Path("bug").exists():
            Path("bug").unlink()
            raise KeyError("capacity")


station.run()
