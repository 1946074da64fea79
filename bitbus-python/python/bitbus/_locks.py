"""Whose turn it is at an instrument.

Whoever calls a driver holds its instrument's turn. A holder that waits for the station gives up
all of its turns meanwhile, and takes them again in one fixed order, so nobody can deadlock.
"""

from __future__ import annotations

import contextlib
import itertools
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar

from ._errors import Cancelled
from ._native import Job, JobQueue

_order = itertools.count()
# How long Ctrl-C is put off for code that may have to tidy up with its instrument.
_PATIENCE = 10.0


class Turn:
    """A lock that is handed on in the order of asking, by any thread."""

    def __init__(self) -> None:
        self.order = next(_order)
        self.queue = JobQueue()
        """The calls that wait for the instrument, while its station runs."""
        self.user: int | None = None
        """The thread that is in a `using` block for it."""
        self._guard = threading.Lock()
        self._line: deque[threading.Lock] = deque()

    def acquire(self) -> None:
        mine = threading.Lock()
        try:
            with self._guard:
                if self._line:
                    mine.acquire()
                self._line.append(mine)
            mine.acquire()
        except BaseException:
            self._leave(mine)
            raise

    def regain(self) -> KeyboardInterrupt | None:
        """Like `acquire`, but returns a Ctrl-C that came meanwhile."""
        interruption, end = None, 0.0
        while True:
            try:
                self.acquire()
            except KeyboardInterrupt as error:
                if interruption and time.monotonic() > end:
                    raise
                interruption, end = error, end or time.monotonic() + _PATIENCE
            else:
                return interruption

    def release(self) -> None:
        self._leave(self._line[0])

    def _leave(self, place: threading.Lock) -> None:
        with self._guard:
            if place in self._line:
                was_first = self._line[0] is place
                self._line.remove(place)
                if was_first and self._line:
                    self._line[0].release()


class Holder:
    """A handler that is running, or a `with station.using(...)` block."""

    def __init__(
        self,
        label: str,
        job: Job | None = None,
        away: Callable[[], AbstractContextManager[None]] = contextlib.nullcontext,
    ) -> None:
        self.label, self.job, self._away = label, job, away
        self._wanted: list[Turn] = []
        self._held: list[Turn] = []
        self._had: list[Turn] = []
        self._pauses = 0
        self._guard = threading.Lock()

    @property
    def wants_any(self) -> bool:
        return bool(self._wanted)

    def adopt(self, turn: Turn) -> None:
        """Takes over a turn that has been acquired."""
        self._wanted.append(turn)
        self._held.append(turn)
        turn.queue.occupy(self.label)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Lets others have its instruments."""
        with self._away():
            with self._guard:
                self._pauses += 1
                self._had = list(self._wanted)
                self._release()
            try:
                yield
            finally:
                self._resume()

    def _resume(self) -> None:
        interruption = None
        with self._guard:
            self._pauses -= 1
            for turn in [] if self._pauses else sorted(self._wanted, key=lambda it: it.order):
                if turn in self._had:
                    interruption = turn.regain() or interruption
                else:
                    turn.acquire()
                self._held.append(turn)
                turn.queue.occupy(self.label)
        if interruption:
            raise interruption

    @contextlib.contextmanager
    def using(self, turn: Turn) -> Iterator[None]:
        if turn in self._wanted:
            yield
            return
        if turn.user == threading.get_ident():
            raise RuntimeError("another task is using this instrument: do not await in that block")
        try:
            with _unless_overtaken(self.job), self.paused():
                self._wanted.append(turn)
            turn.user = threading.get_ident()
            yield
        finally:
            if turn.user == threading.get_ident():
                turn.user = None
            with self._guard:
                self._wanted = [it for it in self._wanted if it is not turn]
                if turn in self._held:
                    self._held.remove(turn)
                    turn.release()

    def end(self) -> None:
        with self._guard:
            # A task that the handler started keeps this holder, and is no part of the job.
            self.job = None
            self._wanted.clear()
            self._release()

    def _release(self) -> None:
        while self._held:
            self._held.pop().release()


holder: ContextVar[Holder | None] = ContextVar("bitbus holder", default=None)


handler_loops: weakref.WeakSet[object] = weakref.WeakSet()
"""The event loops on which `async def` handlers run."""


def _check_loop() -> None:
    if handler_loops and sys.modules["asyncio"]._get_running_loop() in handler_loops:
        raise RuntimeError(
            "this would block the loop that runs the station's functions: "
            "write it as in await bitbus.aio.in_thread(output.write, True)"
        )


@contextlib.contextmanager
def paused(*, ends_when_safe: bool = True, even_in_a_loop: bool = False) -> Iterator[None]:
    """For a wait that needs the instruments which this thread may hold."""
    if not even_in_a_loop:
        _check_loop()
    mine = holder.get()
    pause = mine.paused() if mine else contextlib.nullcontext()
    with _unless_overtaken(running_job() if ends_when_safe else None), pause:
        yield


@contextlib.contextmanager
def _unless_overtaken(job: Job | None) -> Iterator[None]:
    """Safe values may be written while a handler waits, and its next line might undo them."""
    is_news = job is not None and not job.went_safe
    yield
    if is_news and job and job.went_safe:
        raise Cancelled("the station went to its safe state")


def running_job() -> Job | None:
    mine = holder.get()
    return mine.job if mine else None


@contextlib.contextmanager
def using(turn: Turn) -> Iterator[None]:

    _check_loop()
    mine = holder.get()
    # A task or a thread may have inherited one that has ended.
    if mine is None or not mine.wants_any:
        mine = Holder("a station.using() block")
    token = holder.set(mine)
    try:
        with mine.using(turn):
            yield
    finally:
        holder.reset(token)
