"""`bitbus.aio`, and handlers that are `async def`."""

import asyncio
import inspect
import time

import pytest
from conftest import eventually

import bitbus
import bitbus.aio


def test_each_method_has_a_coroutine():
    for name in "Master", "StationHandle", "Group":
        plain = getattr(bitbus, name)
        awaited = getattr(bitbus.aio, name)
        for method in vars(plain):
            if method.startswith("_") or method == "from_config":
                continue
            is_blocking = hasattr(getattr(plain, method), "__wrapped__")
            assert inspect.iscoroutinefunction(getattr(awaited, method)) == is_blocking, method


def test_a_station_and_a_master_share_one_loop(station, bus):
    level = station.point("level", 0.0, write=lambda _: asyncio.sleep(0))
    loops = []

    @station.command
    async def charge(amps: float) -> float:
        loops.append(asyncio.get_running_loop())
        with pytest.raises(RuntimeError, match="in_thread"):
            level.write(amps)
        return await bitbus.aio.in_thread(level.write, amps)

    async def experiment():
        async with station, bitbus.aio.start(bus, [27], http="127.0.0.1:0") as own:
            for master in own, await bitbus.aio.connect(own.url):
                bench = master.station(27)
                calls = [bench.call("charge", amps=amps) for amps in range(30)]
                assert await asyncio.gather(*calls) == list(range(30))
                await bench.put("spec", b"x")
                assert await bench.get("spec") == b"x"
                with pytest.raises(bitbus.Refused):
                    await bench.read("levle")
                async for reading in await bench.subscribe("level"):
                    assert reading.name == "level"
                    break
        assert set(loops) == {asyncio.get_running_loop()}

    asyncio.run(experiment())


def test_cancelling_a_call_or_a_handler_leaves_the_rest_working(station, bus):
    ended = []

    @station.command
    async def wait() -> None:
        try:
            await asyncio.sleep(60)
        finally:
            ended.append(True)

    station.point("level", read=lambda: len(ended))

    async def experiment():
        bench = bitbus.aio.Master(bitbus.Master(bus)).station(27)
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(bench.call("wait"), 1)
        await bench.reset()
        assert await bench.read("level") == 1

    with station:
        asyncio.run(experiment())


def test_plain_calls_work_inside_a_running_loop_as_in_a_notebook(station, start):
    @station.command
    async def double(x: int) -> int:
        return 2 * x

    async def cell():
        return start().call("double", x=4)

    assert asyncio.run(cell()) == 8


def test_the_safe_state_waits_for_a_driver_that_is_in_a_thread(station, start):
    calls = []
    station.point("output", False, write=calls.append, safe=False)

    def switch_on():
        calls.append("begun")
        time.sleep(0.5)
        calls.append("on")

    @station.on(1)
    async def charge(_):
        await asyncio.to_thread(switch_on)
        await asyncio.sleep(60)

    start().send(1)
    eventually(lambda: calls)
    station.make_safe()
    assert calls == ["begun", "on", False]
