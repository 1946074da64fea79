"""Interlocks and safe values, with drivers and commands in Python."""

import math
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import eventually

import bitbus


def test_an_interlock_drives_the_instrument_with_no_master(station, bus):
    supply = {"on": False}
    oven = {"degrees": 20.0}
    temperature = station.point("temperature", read=lambda: oven["degrees"], period=0.05)
    output = station.point("output", False, write=lambda on: supply.update(on=on))
    station.interlock(temperature, above=45, set={output: False})

    with station:
        output.write(True)
        oven["degrees"] = 57.0
        eventually(lambda: not supply["on"])

    with station, bitbus.Master(bus) as master:
        bench = master.station(27)
        assert station.tripped == "temperature_interlock"
        assert "above 45" in bench.points()["temperature_interlock"].reason
        with pytest.raises(bitbus.Refused, match="tripped"):
            output.write(True)
        with pytest.raises(bitbus.Refused, match="tripped"):
            bench.write("output", True)

        oven["degrees"] = 20.0
        eventually(lambda: temperature.value == 20)
        bench.call("reset_interlocks")
        assert bench.write("output", True) and supply["on"]

        # A sensor that fails trips it too.
        del oven["degrees"]
        eventually(lambda: not supply["on"])


def test_a_trip_goes_ahead_of_waiting_calls_and_withdraws_a_contrary_one(station, start):
    calls = []
    door = station.point("door", False)
    station.point("output", False, write=lambda on: calls.append(f"output {on}"))
    station.on(1)(lambda _: calls.append("command"))
    station.interlock("door", when=True, set={"output": False}, stale_after=math.inf)
    bench = start()
    bench.points()
    with ThreadPoolExecutor() as pool, station.using():
        bench.send(1)
        contrary = pool.submit(bench.write, "output", True)
        for _ in range(20):
            bench.command(0)
        door.value = True
        with pytest.raises(bitbus.Refused, match="tripped"):
            contrary.result()
        bench.command(0)
    eventually(lambda: "command" in calls)
    assert calls[0] == "output False" and "output True" not in calls


@pytest.mark.parametrize("cause", ["stop", "reset", "close", "lost master"])
def test_the_safe_state_ends_a_command_which_cannot_undo_it(bus, cause):
    station = bitbus.Station(27, bus, master_timeout=1.5)
    writes = []
    ended = threading.Event()
    output = station.point("output", False, write=writes.append, safe=False)

    @station.on(1)
    def charge(_):
        try:
            output.write(True)
            station.sleep(60)
        finally:
            try:
                output.write(True)
            finally:
                ended.set()

    station.start()
    master = bitbus.Master(bus, [27])
    master.station(27).send(1)
    eventually(lambda: writes)

    causes = {
        "stop": master.group(27).stop,
        "reset": master.station(27).reset,
        "close": station.close,
        "lost master": master.close,
    }
    causes[cause]()
    assert ended.wait(10)
    eventually(lambda: writes[-1] is False)
    assert writes.count(True) == 1


@pytest.mark.parametrize("runner", ["command", "write", "thread"])
@pytest.mark.parametrize("cause", ["stop", "trip"])
def test_a_test_that_is_overruled_ends_wherever_it_runs(station, bus, runner, cause):
    writes = []
    endings = []
    door = station.point("door", False)
    output = station.point("output", False, write=writes.append, safe=False, instrument="supply")
    station.interlock(door, when=True, set={output: False}, stale_after=math.inf)

    def test(_=None):
        try:
            while True:
                output.write(True)
                station.sleep(30)
        except BaseException as error:
            endings.append(type(error))

    station.on(1)(test)
    go = station.point("go", False, write=test)
    with station, bitbus.Master(bus) as master, ThreadPoolExecutor() as pool:
        if runner == "command":
            pool.submit(master.station(27).send, 1)
        elif runner == "write":
            pool.submit(go.write, True)
        else:
            pool.submit(test)
        eventually(lambda: output.value)

        if cause == "stop":
            master.group(27).stop()
        else:
            door.value = True
        assert eventually(lambda: endings) == [bitbus.Cancelled]
    assert writes.count(True) == 1 and writes[-1] is False


def test_a_command_does_not_go_on_to_its_driver_after_the_safe_state(station, start):
    calls = []
    station.point("output", False, write=calls.append, safe=False)

    def set_current(_):
        threading.Thread(target=station.make_safe).start()
        eventually(lambda: calls)

    current = station.point("current", 0.0, write=set_current, instrument="load")

    @station.command
    def charge() -> None:
        current.write(2)
        calls.append("direct")

    with pytest.raises(bitbus.Unknown, match="safe state"):
        start().call("charge")
    assert calls == [False]


BENCH = """
import atexit, bitbus, os, sys, threading, time
station = bitbus.Station(27, "tcp-listen://127.0.0.1:%d")
output = station.point("output", False, write=lambda on: print("output", on), safe=False)
"""


# It keeps Python from ending until the bench is safe.
THREAD = "threading.Thread(target=lambda: [time.sleep(0.1), station._closed.wait()]).start()"


@pytest.mark.parametrize(
    ("script", "ending", "code"),
    [
        ("station.start(); output.write(True)", None, 0),
        ("with station: output.write(True); 1 / 0", None, 1),
        # As PyVISA closes its sessions.
        ("station.start(); output.write(True); atexit.register(os._exit, 9)", None, 9),
        (f"station.start(); {THREAD}; output.write(True); 1 / 0", None, 1),
        (f"station.start(); {THREAD}; output.write(True); time.sleep(60)", signal.SIGTERM, 143),
        (
            (
                "t = threading.Thread(target=station.start); t.start(); t.join(); "
                "output.write(True); time.sleep(60)"
            ),
            signal.SIGTERM,
            143,
        ),
        ("with station: output.write(True); time.sleep(60)", signal.SIGTERM, 143),
        ("station.start(); output.write(True); time.sleep(60)", signal.SIGHUP, 129),
        ("station.start(); output.write(True); time.sleep(60)", signal.SIGINT, -signal.SIGINT),
    ],
)
def test_every_way_out_of_python_makes_the_bench_safe(spawn, reserve_port, script, ending, code):
    process = spawn(BENCH % reserve_port() + script)
    assert process.stdout.readline() == "output True\n"
    if ending:
        # Python itself overlooks a signal that comes just as `time.sleep` begins.
        time.sleep(0.2)
        process.send_signal(ending)
    assert (process.wait(30), process.stdout.read()) == (code, "output False\n")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_run_outlives_its_terminal_and_ends_quietly(spawn, reserve_port, ending):
    port = reserve_port()
    process = spawn(BENCH % port + "station.run()")
    master = bitbus.Master(f"tcp://127.0.0.1:{port}", [27])
    eventually(lambda: master.station(27).status().awake)

    process.send_signal(signal.SIGHUP)
    master.station(27).write("output", True)

    process.send_signal(ending)
    printed, logged = process.communicate()
    assert (printed, process.returncode) == ("output True\noutput False\n", 0)
    assert logged.endswith("so the safe values are written\n") and logged.count("\n") == 1


def test_a_safe_state_that_is_not_confirmed_is_raised(bus):
    station = bitbus.Station(27, bus)
    station.point("output", True, read=lambda: True, write=lambda on: None, safe=False)
    with pytest.raises(bitbus.Unknown, match="not confirmed"), station:
        pass
