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

ROUNDS, SECONDS = 9, 0.5
PAYLOAD = bytes(32)


def run_station(port: int) -> None:
    station, supply = bitbus.Station(27, f"tcp-listen://127.0.0.1:{port}"), {"volts": 0.0}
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


@contextlib.contextmanager
def started(role: str) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([sys.executable, __file__, role, str(port)]) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield port
        finally:
            process.terminate()


def rate(call: Callable[[], object]) -> float:
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS:
        call()
        count += 1
    return count / elapsed


async def awaited_rate(call: Callable[[], Awaitable[object]]) -> float:
    count, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS:
        await call()
        count += 1
    return count / elapsed


def row(case: str, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    pairs = [(ours(), theirs()) for _ in range(ROUNDS)]
    own, other = (statistics.median(column) for column in zip(*pairs, strict=True))
    ratio = statistics.median(one / two for one, two in pairs)
    print(f"| {case} | {own:,.0f}/s, **{ratio:.2f}×** | {other:,.0f}/s |", flush=True)


def compare() -> None:
    from pymodbus.client import ModbusTcpClient

    with (
        started("station") as line,
        started("modbus") as port,
        bitbus.Master(f"tcp://127.0.0.1:{line}", [27], http="127.0.0.1:0") as master,
        ModbusTcpClient("127.0.0.1", port=port) as client,
    ):
        bench, remote = master.station(27), bitbus.connect(str(master.url)).station(27)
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
            row(case, functools.partial(rate, ours), functools.partial(rate, theirs))
        row(
            "`read` with asyncio",
            lambda: asyncio.run(awaited_rate(lambda: awaited.read("held"))),
            lambda: rate(read),
        )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        {"station": run_station, "modbus": run_modbus_server}[sys.argv[1]](int(sys.argv[2]))
    else:
        compare()
