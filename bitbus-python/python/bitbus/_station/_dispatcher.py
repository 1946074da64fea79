"""The threads of a station that runs, and its declarations as the native module takes them."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from .._locks import Turn
from .._native import JobQueue
from ._coroutines import Coroutines
from ._declarations import Declarations
from ._handlers import CodeFor, Handlers, log
from ._workers import Handler, Workers

if TYPE_CHECKING:
    import asyncio

_LAST_WAIT = 3.0


class Crew:
    def __init__(self, loop: asyncio.AbstractEventLoop | None) -> None:
        self._coroutines = Coroutines(loop)
        self._handlers: list[Handler] = []
        self._workers: dict[Turn, Workers] = {}

    def take_on(
        self, station: Declarations, code_for: CodeFor, on_failure: Callable[[str], None]
    ) -> dict[str, object]:
        """Starts the threads, and returns the settings that name their queues."""
        make = Handlers(self._coroutines, code_for, on_failure)
        hook = self._hook
        for entry in station._points.values():
            self._coroutines.expect(entry.read)
            self._coroutines.expect(entry.write)
        return {
            "points": [
                (
                    point._native,
                    hook(turn, make.reader(point._field, read)) if read else None,
                    hook(turn, make.writer(point._field, write, read)) if write else None,
                )
                for point, read, write, turn, _ in station._points.values()
            ],
            "commands": [
                (spec, hook(turn, make.command(spec, function)))
                for spec, function, turn in station._commands.values()
            ],
            "functions": [
                (code, query, hook(turn, make.raw(code, function)))
                for code, (query, function, turn) in station._functions.items()
            ],
            "events": [
                (event, hook(turn, make.event(event, function)))
                for event, (function, turn) in station._events.items()
            ],
            "interlocks": station._interlocks,
        }

    def finish(self) -> None:
        """Waits a little for handlers, since the caller may go on to close their drivers."""
        end = time.monotonic() + _LAST_WAIT
        for workers in self._workers.values():
            workers.queue.close()
        if not all(workers.finish(end) for workers in self._workers.values()):
            log.warning("a handler is still running, though its station has been closed")
        self._coroutines.close()

    def _hook(self, turn: Turn, handler: Handler) -> tuple[JobQueue, int]:
        if turn not in self._workers:
            self._workers[turn] = Workers(turn, self._handlers)
        self._handlers.append(handler)
        return self._workers[turn].queue, len(self._handlers) - 1
