"""Masters for asyncio. The methods are those of the plain classes, as coroutines.

    async with bitbus.aio.start("tcp://127.0.0.1:4149", stations=[27]) as master:
        level = await master.station(27).read("level")

A call that is cancelled ran once or not at all. A `bitbus.Station` takes `async with` as it is.
"""

from __future__ import annotations

import asyncio
import contextvars
import functools
import threading
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import Future
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from ._locks import holder
from ._master import _group, _handle, _master, _subscription
from ._master._plans import plan_of, run_async
from ._reports import Alarm, Reading
from ._safety import _activity
from ._values import Addresses, Duration

__all__ = [
    "Group",
    "Master",
    "Opening",
    "StationHandle",
    "Subscription",
    "connect",
    "from_config",
    "in_thread",
    "start",
]

T = TypeVar("T")
P = ParamSpec("P")


def _awaitable(
    method: Callable[Concatenate[Any, P], T],
) -> Callable[Concatenate[Any, P], Coroutine[Any, Any, T]]:
    """Makes a coroutine of a blocking method, for a class that has the blocking one in `_plain`."""
    plan = plan_of(method)

    @functools.wraps(method)
    async def coroutine(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await run_async(plan(self._plain, *args, **kwargs))

    return coroutine


async def in_thread(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Awaits one of a station's calls that wait, as in `in_thread(output.write, True)`.

    Unlike `asyncio.to_thread`, it cannot run out of threads, and a cancelled call ends first.
    """
    # This puts the task's activity in its context, if it has none yet. The thread gets a copy.
    _activity.current()
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(function(*args, **kwargs))
        except BaseException as error:
            outcome.set_exception(error)

    context = contextvars.copy_context()
    threading.Thread(target=context.run, args=[run], daemon=True).start()

    finished = asyncio.wrap_future(outcome)
    try:
        return await asyncio.shield(finished)
    except asyncio.CancelledError:
        # A handler's `finally` needs its instrument, which it has back only once the call ends.
        if holder.get():
            await asyncio.gather(finished, return_exceptions=True)
        raise


class Subscription(Generic[T]):
    """A `bitbus.Subscription` for `async for`."""

    def __init__(self, plain: _subscription.Subscription[T]) -> None:
        self._plain = plain

    @property
    def gaps(self) -> int:
        """How often changes were missed."""
        return self._plain.gaps

    async def get(self, timeout: Duration | None = None) -> T:
        """Waits for the next. Raises `TimeoutError` if `timeout` passes first."""
        found: T = await _awaitable(_subscription.Subscription.get)(self, timeout)
        return found

    def close(self) -> None:
        """Ends it, and any loop over it."""
        self._plain.close()

    def __aiter__(self) -> Subscription[T]:
        return self

    async def __anext__(self) -> T:
        try:
            return await self.get()
        except _subscription.Ended:
            raise StopAsyncIteration from None


class StationHandle:
    """A `bitbus.StationHandle` whose methods are coroutines."""

    def __init__(self, plain: _handle.StationHandle) -> None:
        self._plain = plain

    def with_timeout(self, timeout: Duration) -> StationHandle:
        """A handle whose work fails after this long."""
        return StationHandle(self._plain.with_timeout(timeout))

    async def subscribe(self, *points: str) -> Subscription[Reading]:
        """Each sample that the master takes of these points, or of all."""
        plain = await _awaitable(_handle.StationHandle.subscribe)(self, *points)
        return Subscription(plain)

    read = _awaitable(_handle.StationHandle.read)
    points = _awaitable(_handle.StationHandle.points)
    write = _awaitable(_handle.StationHandle.write)
    call = _awaitable(_handle.StationHandle.call)
    commands = _awaitable(_handle.StationHandle.commands)
    command = _awaitable(_handle.StationHandle.command)
    send = _awaitable(_handle.StationHandle.send)
    reset = _awaitable(_handle.StationHandle.reset)
    status = _awaitable(_handle.StationHandle.status)
    clock = _awaitable(_handle.StationHandle.clock)
    set_clock = _awaitable(_handle.StationHandle.set_clock)
    files = _awaitable(_handle.StationHandle.files)
    get = _awaitable(_handle.StationHandle.get)
    get_file = _awaitable(_handle.StationHandle.get_file)
    put = _awaitable(_handle.StationHandle.put)
    put_file = _awaitable(_handle.StationHandle.put_file)
    remove = _awaitable(_handle.StationHandle.remove)
    records = _awaitable(_handle.StationHandle.records)
    archive = _awaitable(_handle.StationHandle.archive)
    get_record = _awaitable(_handle.StationHandle.get_record)
    purge = _awaitable(_handle.StationHandle.purge)
    history = _awaitable(_handle.StationHandle.history)


class Group:
    """A `bitbus.Group` whose methods are coroutines."""

    def __init__(self, plain: _group.Group) -> None:
        self._plain = plain

    start = _awaitable(_group.Group.start)
    stop = _awaitable(_group.Group.stop)
    reset = _awaitable(_group.Group.reset)
    command = _awaitable(_group.Group.command)


class Master:
    """A `bitbus.Master` whose methods are coroutines. It wraps one, or comes from `start`."""

    def __init__(self, plain: _master.Master) -> None:
        self._plain = plain

    @property
    def url(self) -> str | None:
        """Where its page and API are, if it serves them."""
        return self._plain.url

    def station(self, station: int | str) -> StationHandle:
        """A station by its address, its name, or "LINE:ADDRESS"."""
        return StationHandle(self._plain.station(station))

    def group(self, stations: Addresses, *, line: str | None = None) -> Group:
        """Several stations of one line."""
        return Group(self._plain.group(stations, line=line))

    async def subscribe(self, *points: str) -> Subscription[Reading]:
        """Each sample that it takes of these points, each as in "27/level", or of all."""
        plain = await _awaitable(_master.Master.subscribe)(self, *points)
        return Subscription(plain)

    async def subscribe_alarms(self) -> Subscription[Alarm]:
        """Each alarm now, and again whenever it changes."""
        plain = await _awaitable(_master.Master.subscribe_alarms)(self)
        return Subscription(plain)

    close = _awaitable(_master.Master.close)
    stations = _awaitable(_master.Master.stations)
    scan = _awaitable(_master.Master.scan)
    points = _awaitable(_master.Master.points)
    alarms = _awaitable(_master.Master.alarms)
    acknowledge = _awaitable(_master.Master.acknowledge)
    shelve = _awaitable(_master.Master.shelve)
    unshelve = _awaitable(_master.Master.unshelve)
    history = _awaitable(_master.Master.history)
    watch = _awaitable(_master.Master.watch)
    reload = _awaitable(_master.Master.reload)


class Opening:
    """Gives a `Master` to `await` or to `async with`."""

    def __init__(self, open: Callable[[], _master.Master]) -> None:
        self._open = open

    def __await__(self) -> Generator[Any, None, Master]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> Master:
        self._master = Master(await asyncio.to_thread(self._open))
        return self._master

    async def __aexit__(self, *error: object) -> None:
        await self._master.close()


def _opening(open: Callable[P, _master.Master]) -> Callable[P, Opening]:
    """Makes a function with the arguments and the docstring of `open`, which gives an `Opening`."""

    @functools.wraps(open, updated=())
    def begin(*args: P.args, **kwargs: P.kwargs) -> Opening:
        return Opening(functools.partial(open, *args, **kwargs))

    return begin


start = _opening(_master.Master)
from_config = _opening(_master.Master.from_config)
connect = _opening(_master.connect)
