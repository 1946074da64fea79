"""One call at a time for each instrument, and what happens to the calls that wait."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import eventually

import bitbus


class Driver:
    """Counts its calls, and those that came while another was under way."""

    def __init__(self):
        self.inside = 0
        self.overlaps = 0
        self.calls = 0

    def talk(self, _=None):
        self.inside += 1
        time.sleep(0.001)
        if self.inside > 1:
            self.overlaps += 1
        self.inside -= 1
        self.calls += 1
        return 1.0


def test_calls_to_one_instrument_never_overlap(station, start):
    usual = Driver()
    other = Driver()
    level = station.point("level", read=usual.talk, write=usual.talk, period=0.01)
    station.point("other", read=other.talk, instrument=other)

    @station.command
    def both() -> None:
        usual.talk()
        level.write(1)
        with station.using(other):
            usual.talk()
            other.talk()

    @station.command(instrument=other)
    def reverse() -> None:
        with station.using():
            station.sleep(0.001)
            usual.talk()
            other.talk()

    def own_code():
        with station.using():
            usual.talk()

    bench = start()
    work = [
        lambda: bench.call("both"),
        lambda: bench.call("reverse"),
        lambda: bench.write("level", 1),
        lambda: bench.read("other"),
        own_code,
    ]
    with ThreadPoolExecutor(10) as pool:
        futures = [pool.submit(call) for call in work * 40]
    for future in futures:
        future.result()

    assert (usual.overlaps, other.overlaps) == (0, 0)
    assert usual.calls > 300 and other.calls > 80


def test_a_hung_instrument_holds_up_no_other(station, start):
    hangs = threading.Event()
    may_end = threading.Event()

    @station.command(instrument="dmm")
    def hang() -> None:
        hangs.set()
        may_end.wait()

    station.point("level", read=lambda: 2.0)
    bench = start()
    with ThreadPoolExecutor() as pool:
        hung = pool.submit(bench.call, "hang")
        hangs.wait()
        assert bench.read("level") == 2.0
        may_end.set()
        hung.result()


def test_a_call_that_waited_too_long_never_runs_and_names_the_cause(bus, caplog):
    station = bitbus.Station(27, bus, handler_timeout=0.7)
    may_end = threading.Event()
    writes = []

    @station.command
    def hang() -> None:
        may_end.wait()

    station.point("level", 0.0, write=writes.append)
    with station, bitbus.Master(bus) as master:
        bench = master.station(27)
        with pytest.raises(bitbus.Unknown, match="still running"):
            bench.call("hang")
        with pytest.raises(bitbus.NeverSent, match="the command hang has had the instrument"):
            bench.write("level", 1)
        may_end.set()
        bench.write("level", 2)
    assert writes == [2.0]
    assert "wait with station.sleep()" in caplog.text


def test_a_sleeping_command_lends_its_instrument_and_outlasts_its_caller(bus):
    station = bitbus.Station(27, bus, handler_timeout=0.3)
    steps = []
    station.point("level", read=lambda: len(steps))

    @station.command
    def pulse() -> None:
        steps.append("on")
        station.sleep(1.5)
        steps.append("off")

    with station, bitbus.Master(bus) as master:
        with pytest.raises(bitbus.Unknown):
            master.station(27).call("pulse")
        assert master.station(27).read("level") == 1
        eventually(lambda: steps == ["on", "off"])


def test_a_read_that_sleeps_keeps_its_instrument(station, start):
    chosen = []

    def measure(channel):
        chosen.append(channel)
        station.sleep(0.05)
        return chosen[-1]

    for channel in 1, 2:
        station.point(str(channel), read=lambda channel=channel: measure(channel))
    readings = start().points().values()
    assert [reading.value for reading in readings] == [1, 2]
