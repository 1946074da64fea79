"""Round trips a second from a Python master to a Python station, beside pymodbus.

Each pair is two processes on loopback TCP. A ratio is the median of alternating rounds.
"""

import asyncio
import contextlib
import functools
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Iterator

import bitbus
import bitbus.aio

ROUNDS = 9
SECONDS_PER_ROUND = 0.5
PAYLOAD = bytes(32)


def run_station(port: int) -> None:
    station = bitbus.Station(27, f"tcp-listen://127.0.0.1:{port}")
    supply = {"volts": 0.0}
    station.point("held", 0.0, writable=True)
    station.point("measured", read=lambda: supply["volts"])
    station.point("driven", 0.0, write=lambda volts: supply.update(volts=volts))
    station.on(0x10)(lambda args: args)

    @station.command
    def charge(amps: float) -> str:
        return "charging"

    station.run()


def run_modbus_server(port: int) -> None:
    from pymodbus.server import StartTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    device = SimDevice(1, simdata=[SimData(0, values=[0] * 16, datatype=DataType.REGISTERS)])
    StartTcpServer(device, address=("127.0.0.1", port))


SERVERS = {"station": run_station, "modbus": run_modbus_server}


@contextlib.contextmanager
def started(role: str) -> Iterator[int]:
    """Runs one of `SERVERS` in a process of its own, and gives its port once it listens."""
    # This socket never listens. It only keeps the port from others, while the server binds it too.
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        _host, port = holder.getsockname()

        with subprocess.Popen([sys.executable, __file__, role, str(port)]) as process:
            try:
                while process.poll() is None and not is_listening(port):
                    time.sleep(0.1)
                yield port
            finally:
                process.terminate()


def is_listening(port: int) -> bool:
    try:
        socket.create_connection(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def rate(call: Callable[[], object]) -> float:
    """Calls a second, over one round."""
    count = 0
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS_PER_ROUND:
        call()
        count += 1
    return count / elapsed


async def awaited_rate(call: Callable[[], Awaitable[object]]) -> float:
    count = 0
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS_PER_ROUND:
        await call()
        count += 1
    return count / elapsed


def print_row(case: str, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    our_rates = []
    their_rates = []
    ratios = []
    for _ in range(ROUNDS):
        our_rates.append(ours())
        their_rates.append(theirs())
        ratios.append(our_rates[-1] / their_rates[-1])

    our_rate = statistics.median(our_rates)
    their_rate = statistics.median(their_rates)
    ratio = statistics.median(ratios)
    print(f"| {case} | {our_rate:,.0f}/s, **{ratio:.2f}×** | {their_rate:,.0f}/s |", flush=True)


def compare() -> None:
    from pymodbus.client import ModbusTcpClient

    with (
        started("station") as line,
        started("modbus") as port,
        bitbus.Master(f"tcp://127.0.0.1:{line}", [27], http="127.0.0.1:0") as master,
        ModbusTcpClient("127.0.0.1", port=port) as client,
    ):
        bench = master.station(27)
        remote = bitbus.connect(str(master.url)).station(27)
        awaited = bitbus.aio.StationHandle(bench)

        def read() -> None:
            assert client.read_holding_registers(0, count=2).registers == [0, 0]

        def write() -> None:
            assert not client.write_registers(0, [0, 0]).isError()

        cases: list[tuple[str, Callable[[], object], Callable[[], None]]] = [
            ("`read`", lambda: bench.read("held"), read),
            ("`write`", lambda: bench.write("held", 2.5), write),
            ("`read`, by a Python function", lambda: bench.read("measured"), read),
            ("`write`, by a Python function", lambda: bench.write("driven", 2.5), write),
            ("`command` of 32 bytes, likewise", lambda: bench.command(0x10, PAYLOAD), write),
            ("`call`, likewise", lambda: bench.call("charge", amps=5), write),
            ("`read` through `connect`", lambda: remote.read("held"), read),
        ]

        print("| Case | bitbus | pymodbus |\n| --- | --- | --- |")
        for case, ours, theirs in cases:
            print_row(case, functools.partial(rate, ours), functools.partial(rate, theirs))
        print_row(
            "`read` with asyncio",
            lambda: asyncio.run(awaited_rate(lambda: awaited.read("held"))),
            lambda: rate(read),
        )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _script, role, port = sys.argv
        SERVERS[role](int(port))
    else:
        compare()
