"""What only a process of its own can show."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import eventually

import bitbus

PAIR = """
import asyncio, bitbus, bitbus.aio, os, sys, threading, time
bus = bitbus.SimBus()
station = bitbus.Station(27, bus)
station.point("level", read=lambda: 1.0, instrument="dmm")
station.command(lambda: print("waiting") or station.sleep(60), name="wait")
station.command(lambda: print("waiting") or time.sleep(60), name="hang")
station.start()
master = bitbus.Master(bus, [27], dir="lab", http="127.0.0.1:0")
bench = master.station(27)
"""


def test_polls_are_answered_while_a_handler_holds_the_gil(spawn, reserve_port):
    port = reserve_port()
    process = spawn(
        f"""
        import bitbus, ctypes
        station = bitbus.Station(27, "tcp-listen://127.0.0.1:{port}")
        station.point("level", 2.0)
        # PyDLL keeps the GIL, here until a byte comes.
        hold = lambda: ctypes.PyDLL(None).read(0, ctypes.create_string_buffer(1), 1)
        station.on(1)(lambda _: print("holding") or hold() and None)
        station.on(2)(lambda _: None)
        station.run()
        """,
        stdin=subprocess.PIPE,
    )
    bench = bitbus.Master(f"tcp://127.0.0.1:{port}", [27]).station(27)
    eventually(lambda: bench.status().awake)
    bench.send(1)
    assert process.stdout.readline() == "holding\n"

    # Calls that follow each other closely make the handlers' thread borrow the lines.
    for function in [2] * 20 + [1]:
        bench.send(function)
    print(file=process.stdin, flush=True)
    assert process.stdout.readline() == "holding\n"

    before = bench.status()
    eventually(lambda: bench.status().polls > before.polls + 40)
    assert (bench.read("level"), bench.status().links) == (2.0, before.links)


@pytest.mark.parametrize(
    "wait",
    [
        "bench.call('wait')",
        "bitbus.connect(master.url).station(27).call('wait')",
        "asyncio.run(bitbus.aio.StationHandle(bench).call('wait'))",
        "alarms = master.subscribe_alarms(); print('waiting'); list(alarms)",
    ],
)
def test_ctrl_c_interrupts_a_wait_and_all_goes_on_working(spawn, wait):
    process = spawn(PAIR + f"try: {wait}\nexcept KeyboardInterrupt: print(bench.read('level'))")
    assert process.stdout.readline() == "waiting\n"
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=20)[0], process.returncode) == ("1.0\n", 0)


def test_python_ends_cleanly_with_all_still_running(spawn):
    script = """
def busy(work):
    def loop():
        while True:
            try: work()
            except bitbus.Error: pass
    threading.Thread(target=loop, daemon=True).start()
remote = bitbus.connect(master.url)
readings = remote.subscribe()
busy(lambda: bench.read("level"))
busy(lambda: remote.station(27).read("level"))
busy(readings.get)
busy(lambda: bench.call(sys.argv[1]))
time.sleep(0.3)
sys.exit(7)
"""
    for command in ["wait"] * 5 + ["hang"]:
        process = spawn(PAIR + script, command)
        errors = process.communicate(timeout=30)[1]
        assert process.returncode == 7
        assert "Traceback" not in errors
        assert "panic" not in errors


def test_a_forked_child_connects_by_itself_and_leaves_its_parent_alone(spawn):
    script = """
if os.fork() == 0:
    try: bench.read("level")
    except RuntimeError as error: print(error)
    print(bitbus.connect(master.url).station(27).read("level"))
    sys.exit()
print(os.wait()[1], bench.read("level"))
"""
    lines = spawn(PAIR + script).communicate(timeout=30)[0].splitlines()
    assert "parent process" in lines[0] and lines[1:] == ["1.0", "0 1.0"]


def test_the_native_log_goes_to_logging(station, start, caplog):
    caplog.set_level("INFO")
    start()
    station.close()
    assert ("bitbus.python", 20, "station 27 is on a simulated bus") in caplog.record_tuples


def test_a_bare_time_in_a_url_is_warned_of_once(caplog):
    with bitbus.Station(27, "tcp-listen://127.0.0.1:0?timeout=500"):
        pass
    assert caplog.text.count("means 500 milliseconds") == 1


def test_the_program_is_installed_and_its_demo_serves_python(tmp_path):
    program = Path(sys.executable).with_name("bitbus")
    assert subprocess.run([program, "read"], capture_output=True, check=False).returncode == 2

    command = [program, "demo", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as demo:
        try:
            announcement = next(line for line in demo.stderr if "http://127.0.0.1:" in line)
            address = re.search(r"127\.0\.0\.1:\d+", announcement)[0]
            assert bitbus.connect(address).station(1).write("setpoint", 2.5) == 2.5
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate()
    assert demo.returncode == 0
