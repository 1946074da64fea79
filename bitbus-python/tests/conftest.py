import contextlib
import itertools
import os
import signal
import socket
import subprocess
import sys
import textwrap
import time

import pytest

import bitbus

# A job in the background ignores these, and so would the processes that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


def eventually(condition, seconds=20):
    """Returns the first true result."""
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "it never came true"
        time.sleep(0.02)
    return result


PORTS = itertools.count(10_000 + os.getpid() % 100 * 200)


def free_port():
    """A port below the range that the system hands out, so that nothing takes it meanwhile."""
    for port in PORTS:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


@pytest.fixture(autouse=True)
def nothing_stays_open():
    yield
    bitbus.close_all()


@pytest.fixture
def bus():
    return bitbus.SimBus(2_400_000)


@pytest.fixture
def station(bus, tmp_path):
    return bitbus.Station(27, bus, dir=tmp_path / "bench")


@pytest.fixture
def start(station, bus):
    """Starts the station and a master, and returns the station's handle."""

    def start(**options):
        station.start()
        return bitbus.Master(bus, **options).station(27)

    return start


@pytest.fixture(params=["own line", "connect"])
def start_master(request, station, bus, tmp_path):
    """Like `start`, but returns a master with a directory, reached in either way."""
    owners = []

    def start(stations=(27,), **options):
        station.start()
        http = "127.0.0.1:0" if request.param == "connect" else None
        owners.append(bitbus.Master(bus, stations, dir=tmp_path / "lab", http=http, **options))
        return bitbus.connect(owners[-1].url) if http else owners[-1]

    return start


@pytest.fixture
def spawn(tmp_path):
    """Starts Python on a script or on arguments, in a process that ends with the test."""
    processes = []

    def spawn(script=None, *arguments, **options):
        code = [] if script is None else ["-c", textwrap.dedent(script)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-u", *code, *map(str, arguments)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, **pipes | options))
        return processes[-1]

    yield spawn
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def bench(spawn, tmp_path):
    from bench import Bench

    return Bench(spawn, tmp_path)
