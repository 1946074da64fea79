"""Runs `async def` handlers on an event loop, while their worker thread keeps the turn."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Any

from .._errors import Cancelled
from .._locks import handler_loops
from .._native import Job

if TYPE_CHECKING:
    import asyncio

_GLANCE = 0.02


class Coroutines:
    def __init__(self, loop: asyncio.AbstractEventLoop | None) -> None:
        """With no loop of the user's, it starts one when that is first needed."""
        self._loop = loop
        self._own_loop: asyncio.AbstractEventLoop | None = None
        self._guard = threading.Lock()

    def expect(self, function: object) -> None:
        """So that a wait which would block the loop is refused even before the first call."""
        if self._loop and inspect.iscoroutinefunction(function):
            handler_loops.add(self._loop)

    def run(self, work: Awaitable[Any], job: Job) -> Any:
        import asyncio

        loop, finished = self._running_loop(), threading.Event()
        tasks: list[asyncio.Task[Any]] = []

        async def guarded() -> tuple[Any, BaseException | None]:
            # SystemExit would end the loop.
            try:
                return await work, None
            except BaseException as error:
                return None, error

        def begin() -> None:
            tasks.append(loop.create_task(guarded()))
            tasks[0].add_done_callback(lambda _: finished.set())

        loop.call_soon_threadsafe(begin)
        reason: str | None = None

        def interrupt(why: str) -> None:
            # Anywhere else a driver may be at work, perhaps in a thread that would go on.
            nonlocal reason
            awaited = getattr(getattr(work, "cr_await", None), "cr_code", None)
            if reason is None and awaited is asyncio.sleep.__code__:
                reason = why
                tasks[0].cancel()

        while not finished.wait(_GLANCE):
            if loop.is_closed():
                raise Cancelled("its event loop was closed")
            if reason is None and (why := job.interruption):
                loop.call_soon_threadsafe(interrupt, why)
        result, error = (
            (None, asyncio.CancelledError()) if tasks[0].cancelled() else tasks[0].result()
        )
        if isinstance(error, asyncio.CancelledError):
            raise Cancelled(reason or "its task was cancelled")
        if error:
            raise error
        return result

    def close(self) -> None:
        if loop := self._own_loop:
            loop.call_soon_threadsafe(loop.stop)

    def _running_loop(self) -> asyncio.AbstractEventLoop:
        import asyncio

        with self._guard:
            if self._loop is None or self._loop.is_closed():
                loop = self._loop = self._own_loop = asyncio.new_event_loop()
                thread = threading.Thread(target=_run, args=[loop], name="bitbus loop", daemon=True)
                thread.start()
            handler_loops.add(self._loop)
            return self._loop


def _run(loop: asyncio.AbstractEventLoop) -> None:
    try:
        loop.run_forever()
    finally:
        loop.close()
