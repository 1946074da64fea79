"""Gives each declared function a handler and a queue, for one start of a station."""

from __future__ import annotations

import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

from .._locks import InstrumentLock
from .._native import JobQueue
from ._coroutines import Coroutines
from ._declarations import Declarations, PointEntry
from ._handlers import (
    ActivityFor,
    EventHandler,
    Handler,
    Host,
    NamedCommandHandler,
    NumberedCommandHandler,
    ReadHandler,
    WriteHandler,
    log,
)
from ._workers import Workers

if TYPE_CHECKING:
    import asyncio

# How long closing waits for handlers that are still running.
_FINISH_TIMEOUT = 3.0


class Hook(NamedTuple):
    """How the native module reaches a handler."""

    queue: JobQueue
    handler: int
    """Its index in the dispatcher's list."""


class Dispatcher:
    """Owns a station's handlers, and the threads and the event loop that run them."""

    def __init__(self, loop: asyncio.AbstractEventLoop | None) -> None:
        self._coroutines = Coroutines(loop)
        self._handlers: list[Handler] = []
        self._workers: dict[InstrumentLock, Workers] = {}

    def start(
        self, station: Declarations, activity_for: ActivityFor, on_failure: Callable[[str], None]
    ) -> dict[str, object]:
        """Starts the threads, and returns the declarations as the native module takes them."""
        host = Host(self._coroutines, activity_for, on_failure)

        points = []
        for entry in station._points.values():
            points.append(self._add_point(host, entry))

        commands = []
        for spec, function, lock in station._commands.values():
            hook = self._add(NamedCommandHandler(host, spec, function), lock)
            commands.append(SimpleNamespace(spec=spec, hook=hook))

        functions = []
        for code, (is_query, function, lock) in station._functions.items():
            hook = self._add(NumberedCommandHandler(host, code, function), lock)
            functions.append(SimpleNamespace(code=code, is_query=is_query, hook=hook))

        events = []
        for name, (function, lock) in station._events.items():
            hook = self._add(EventHandler(host, name, function), lock)
            events.append(SimpleNamespace(name=name, hook=hook))

        return {
            "points": points,
            "commands": commands,
            "functions": functions,
            "events": events,
            "interlocks": station._interlocks,
        }

    def finish(self) -> None:
        """Waits a little for handlers, since the caller may go on to close their drivers."""
        deadline = time.monotonic() + _FINISH_TIMEOUT
        for workers in self._workers.values():
            workers.queue.close()

        for workers in self._workers.values():
            has_finished = workers.finish(deadline)
            if not has_finished:
                log.warning("a handler is still running, though its station has been closed")
                break
        self._coroutines.close()

    def _add_point(self, host: Host, entry: PointEntry) -> SimpleNamespace:
        self._coroutines.expect(entry.read)
        self._coroutines.expect(entry.write)

        field = entry.point._field
        hooked = SimpleNamespace(point=entry.point._native, read=None, write=None)
        if entry.read:
            hooked.read = self._add(ReadHandler(host, field, entry.read), entry.lock)
        if entry.write:
            hooked.write = self._add(WriteHandler(host, field, entry.write, entry.read), entry.lock)
        return hooked

    def _add(self, handler: Handler, lock: InstrumentLock) -> Hook:
        if lock not in self._workers:
            self._workers[lock] = Workers(lock, self._handlers)
        self._handlers.append(handler)
        return Hook(self._workers[lock].queue, len(self._handlers) - 1)
