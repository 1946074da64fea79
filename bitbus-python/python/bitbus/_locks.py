"""One lock for each instrument, so that calls of its driver never overlap.

A handler holds its instrument's lock while it runs, and so does a `station.using()` block. But a
handler may wait for the station, and the station may need that very instrument to answer:

1. The command `charge` holds the supply's lock, and calls `output.write(True)`.
2. The station queues a job for the point's `write=`, which needs the supply's lock too.
3. So `charge` waits inside `released()`, which gives up all of its locks. Another worker thread
   takes the lock, runs `write=`, and gives it back.
4. `charge` takes its locks again, and goes on.

Nobody can deadlock, since a holder never waits for the station with a lock held, and always takes
several locks in one fixed order. Even to add one more, it first gives up those that it has.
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

# How long Ctrl-C is put off for code that may need its instrument to clean up.
_MAX_INTERRUPT_DELAY = 10.0

_ranks = itertools.count()


class InstrumentLock:
    """A fair lock: it is handed on in the order of asking. Any thread may release it."""

    def __init__(self) -> None:
        self.rank = next(_ranks)
        """Several locks are always taken from the lowest rank up."""
        self.queue = JobQueue()
        """The jobs that wait for the instrument, while its station runs."""
        self.using_thread: int | None = None
        """The thread that is in a `using` block for it."""
        self._guard = threading.Lock()
        self._waiters: deque[threading.Lock] = deque()
        """The first has the instrument. Each other one is blocked on its own entry."""

    def acquire(self) -> None:
        waiter = threading.Lock()
        try:
            with self._guard:
                if self._waiters:
                    # So that the second `acquire` blocks, until the one ahead of it leaves.
                    waiter.acquire()
                self._waiters.append(waiter)
            waiter.acquire()
        except BaseException:
            self._give_up(waiter)
            raise

    def acquire_despite_interrupt(self) -> KeyboardInterrupt | None:
        """Returns a Ctrl-C that came meanwhile. Only one that is repeated much later is raised."""
        interrupt = None
        deadline = 0.0
        while True:
            try:
                self.acquire()
            except KeyboardInterrupt as error:
                if interrupt is None:
                    deadline = time.monotonic() + _MAX_INTERRUPT_DELAY
                elif time.monotonic() > deadline:
                    raise
                interrupt = error
            else:
                return interrupt

    def release(self) -> None:
        with self._guard:
            self._waiters.popleft()
            if self._waiters:
                self._waiters[0].release()

    def _give_up(self, waiter: threading.Lock) -> None:
        """Ends a wait that was interrupted, perhaps just as it got the instrument."""
        with self._guard:
            if waiter not in self._waiters:
                return
            had_instrument = self._waiters[0] is waiter
            self._waiters.remove(waiter)
            if had_instrument and self._waiters:
                self._waiters[0].release()


class LockHolder:
    """The locks of a handler that is running, or of a `with station.using(...)` block."""

    def __init__(
        self,
        label: str,
        job: Job | None = None,
        while_released: Callable[[], AbstractContextManager[None]] = contextlib.nullcontext,
    ) -> None:
        self.label = label
        """What the log calls it, when it keeps others waiting."""
        self.job = job
        self._while_released = while_released
        self._wanted: list[InstrumentLock] = []
        """What it holds whenever it is not in `released`."""
        self._held: list[InstrumentLock] = []
        self._wanted_at_release: list[InstrumentLock] = []
        self._open_releases = 0
        """An `async def` handler may be in several waits at once. The last takes the locks back."""
        self._guard = threading.Lock()

    @property
    def wants_any(self) -> bool:
        return bool(self._wanted)

    def adopt(self, lock: InstrumentLock) -> None:
        """Takes over a lock that has been acquired."""
        self._wanted.append(lock)
        self._held.append(lock)
        lock.queue.occupy(self.label)

    @contextlib.contextmanager
    def released(self) -> Iterator[None]:
        """Lets others have its instruments during the block."""
        with self._while_released():
            with self._guard:
                self._open_releases += 1
                self._wanted_at_release = list(self._wanted)
                self._release_all()
            try:
                yield
            finally:
                self._reacquire()

    def _reacquire(self) -> None:
        interrupt = None
        with self._guard:
            self._open_releases -= 1
            if self._open_releases:
                return

            for lock in sorted(self._wanted, key=lambda wanted: wanted.rank):
                if lock in self._wanted_at_release:
                    # The code's `finally` will call the driver, and so must have the lock.
                    new_interrupt = lock.acquire_despite_interrupt()
                    interrupt = new_interrupt or interrupt
                else:
                    lock.acquire()
                self._held.append(lock)
                lock.queue.occupy(self.label)

        if interrupt:
            raise interrupt

    @contextlib.contextmanager
    def using(self, lock: InstrumentLock) -> Iterator[None]:
        """Holds one more lock during the block."""
        if lock in self._wanted:
            yield
            return
        if lock.using_thread == threading.get_ident():
            raise RuntimeError("another task is using this instrument: do not await in that block")

        try:
            # The end of `released` takes all that is wanted, in the order of rank.
            with _cancel_if_went_safe(self.job), self.released():
                self._wanted.append(lock)
            lock.using_thread = threading.get_ident()
            yield
        finally:
            if lock.using_thread == threading.get_ident():
                lock.using_thread = None
            with self._guard:
                self._wanted = [other for other in self._wanted if other is not lock]
                if lock in self._held:
                    self._held.remove(lock)
                    lock.release()

    def end(self) -> None:
        """The handler has returned."""
        with self._guard:
            # A task that the handler started still has this holder, but is no part of the job.
            self.job = None
            self._wanted.clear()
            self._release_all()

    def _release_all(self) -> None:
        while self._held:
            self._held.pop().release()


holder: ContextVar[LockHolder | None] = ContextVar("bitbus lock holder", default=None)
"""The caller's locks."""

handler_loops: weakref.WeakSet[object] = weakref.WeakSet()
"""The event loops on which `async def` handlers run."""


def running_job() -> Job | None:
    """The job whose handler the caller is."""
    own_holder = holder.get()
    return own_holder.job if own_holder else None


@contextlib.contextmanager
def released(*, ends_when_safe: bool = True, even_in_a_loop: bool = False) -> Iterator[None]:
    """Goes around any wait for the station, which may need the instruments that the caller holds.

    Raises:
        Cancelled: With `ends_when_safe`, if the caller is a handler and a safe state came.
        RuntimeError: Unless `even_in_a_loop`, if the wait would block the handlers' event loop.
    """
    if not even_in_a_loop:
        _refuse_to_block_handler_loop()

    own_holder = holder.get()
    release = own_holder.released() if own_holder else contextlib.nullcontext()
    job = running_job() if ends_when_safe else None
    with _cancel_if_went_safe(job), release:
        yield


@contextlib.contextmanager
def using(lock: InstrumentLock) -> Iterator[None]:
    """Holds `lock` during the block, beside any that the caller has."""
    _refuse_to_block_handler_loop()

    own_holder = holder.get()
    # A task or a thread may have inherited the holder of a handler that has ended.
    if own_holder is None or not own_holder.wants_any:
        own_holder = LockHolder("a station.using() block")

    token = holder.set(own_holder)
    try:
        with own_holder.using(lock):
            yield
    finally:
        holder.reset(token)


def _refuse_to_block_handler_loop() -> None:
    if handler_loops and sys.modules["asyncio"]._get_running_loop() in handler_loops:
        raise RuntimeError(
            "this would block the loop that runs the station's functions: "
            "write it as in await bitbus.aio.in_thread(output.write, True)"
        )


@contextlib.contextmanager
def _cancel_if_went_safe(job: Job | None) -> Iterator[None]:
    """Safe values may be written while a handler waits, and its next line might undo them."""
    # A handler that is already cleaning up after a safe state is not stopped a second time.
    was_unaffected = job is not None and not job.went_safe
    yield
    if was_unaffected and job and job.went_safe:
        raise Cancelled("the station went to its safe state")
