"""Fixtures. Most tests run on a simulated bus. Those of Python's exit use `bench`, a process."""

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
    deadline = time.monotonic() + seconds
    while True:
        result = condition()
        if result:
            return result
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)


@pytest.fixture
def reserve_port():
    """Gives ports for servers whose address must be known beforehand, or must outlast a restart.

    Each is held until the test ends by a socket that is bound but does not listen. So the system
    gives the port to nobody else, and connections are refused until a server binds it too, which
    Linux allows since both set `SO_REUSEADDR`.
    """
    holders = []

    def reserve():
        holder = socket.socket()
        holders.append(holder)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        _host, port = holder.getsockname()
        return port

    yield reserve
    for holder in holders:
        holder.close()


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

    def start(stations=(27,), **options):
        station.start()
        http = "127.0.0.1:0" if request.param == "connect" else None
        owner = bitbus.Master(bus, stations, dir=tmp_path / "lab", http=http, **options)
        return bitbus.connect(owner.url) if http else owner

    return start


@pytest.fixture
def spawn(tmp_path):
    """Starts Python on a script or on arguments, in a process that ends with the test."""
    processes = []

    def spawn(script=None, *arguments, **options):
        code = [] if script is None else ["-c", textwrap.dedent(script)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-u", *code, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=tmp_path, **(pipes | options))
        processes.append(process)
        return process

    yield spawn
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def bench(spawn, tmp_path, reserve_port):
    from bench import Bench

    return Bench(spawn, tmp_path, reserve_port())
