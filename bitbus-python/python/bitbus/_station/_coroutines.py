"""Runs `async def` handlers on an event loop, while their worker thread holds the instrument."""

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

_POLL_INTERVAL = 0.02


class Coroutines:
    """The event loop for one station's handlers."""

    def __init__(self, loop: asyncio.AbstractEventLoop | None) -> None:
        """With no loop of the user's, it starts one when that is first needed."""
        self._loop = loop
        self._own_loop: asyncio.AbstractEventLoop | None = None
        self._guard = threading.Lock()

    def expect(self, function: object) -> None:
        """Notes a handler, so that a wait which would block its loop is refused from the start."""
        if self._loop and inspect.iscoroutinefunction(function):
            handler_loops.add(self._loop)

    def run(self, work: Awaitable[Any], job: Job) -> Any:
        """Blocks until the loop has awaited `work`, and returns or raises as that does.

        Raises `Cancelled` if the job is interrupted, or the task or its loop is ended.
        """
        loop = self._running_loop()
        call = _Call(work)
        loop.call_soon_threadsafe(call.start, loop)

        while not call.finished.wait(_POLL_INTERVAL):
            if loop.is_closed():
                raise Cancelled("its event loop was closed")
            reason = job.interruption
            if reason and call.cancelled_for is None:
                loop.call_soon_threadsafe(call.cancel_if_asleep, reason)
        return call.outcome()

    def close(self) -> None:
        if self._own_loop:
            self._own_loop.call_soon_threadsafe(self._own_loop.stop)

    def _running_loop(self) -> asyncio.AbstractEventLoop:
        import asyncio

        with self._guard:
            if self._loop is None or self._loop.is_closed():
                loop = asyncio.new_event_loop()
                self._loop = loop
                self._own_loop = loop
                thread = threading.Thread(target=_run, args=[loop], name="bitbus loop", daemon=True)
                thread.start()
            handler_loops.add(self._loop)
            return self._loop


class _Call:
    """One call of an `async def` handler. All but `outcome` runs on the event loop."""

    _task: asyncio.Task[None]

    def __init__(self, work: Awaitable[Any]) -> None:
        self.finished = threading.Event()
        self.cancelled_for: str | None = None
        self._work = work
        self._result: Any = None
        self._error: BaseException | None = None

    def start(self, loop: asyncio.AbstractEventLoop) -> None:
        self._task = loop.create_task(self._await_work())
        self._task.add_done_callback(lambda _: self.finished.set())

    def cancel_if_asleep(self, reason: str) -> None:
        """Cancels the handler only in an `asyncio.sleep` of its own.

        Anywhere else a driver may be in the middle of an exchange, perhaps in a thread that would
        go on.
        """
        import asyncio

        awaited = getattr(self._work, "cr_await", None)
        is_asleep = getattr(awaited, "cr_code", None) is asyncio.sleep.__code__
        if is_asleep and self.cancelled_for is None:
            self.cancelled_for = reason
            self._task.cancel()

    def outcome(self) -> Any:
        import asyncio

        if self._task.cancelled() or isinstance(self._error, asyncio.CancelledError):
            raise Cancelled(self.cancelled_for or "its task was cancelled")
        if self._error:
            raise self._error
        return self._result

    async def _await_work(self) -> None:
        try:
            self._result = await self._work
        except BaseException as error:
            # Even `SystemExit`, which would end the loop.
            self._error = error


def _run(loop: asyncio.AbstractEventLoop) -> None:
    try:
        loop.run_forever()
    finally:
        loop.close()
