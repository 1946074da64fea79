"""The threads that run one instrument's handlers."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence

from .._errors import Error
from .._locks import InstrumentLock, LockHolder, holder
from .._native import JobQueue
from ._handlers import Handler

_MAX_WAITING = 200


class Workers:
    """One thread, and one more for each handler that waits with the instrument's lock released."""

    def __init__(self, lock: InstrumentLock, handlers: Sequence[Handler]) -> None:
        self._lock = lock
        self._handlers = handlers
        """All of the station's. A job names its own by its index here."""
        self.queue = JobQueue()
        lock.queue = self.queue

        self._guard = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._waiting = 0
        """How many threads are in such a wait. There is always at least one thread more."""
        self._add_thread()

    def finish(self, deadline: float) -> bool:
        """Ends the threads. Returns false if a handler is still running at the deadline."""
        self.queue.close()

        # A handler may close its own station, and cannot wait for itself.
        others = [thread for thread in self._threads if thread is not threading.current_thread()]
        for thread in others:
            thread.join(max(0.0, deadline - time.monotonic()))
        return not any(thread.is_alive() for thread in others)

    def _add_thread(self) -> None:
        # A daemon, so that a driver which hangs cannot keep Python from ending.
        thread = threading.Thread(target=self._work, name="bitbus handlers", daemon=True)
        thread.start()
        self._threads.append(thread)

    @contextlib.contextmanager
    def _with_spare_thread(self) -> Iterator[None]:
        """Sees to it that another thread empties the queue while this one waits."""
        with self._guard:
            if self._waiting >= _MAX_WAITING:
                raise Error(f"{_MAX_WAITING} commands are waiting already: let some end")
            if len(self._threads) <= self._waiting + 1:
                self._add_thread()
            self._waiting += 1
        try:
            yield
        finally:
            with self._guard:
                self._waiting -= 1

    def _work(self) -> None:
        while self.queue.wait():
            self._run_next_job()

    def _run_next_job(self) -> None:
        # The lock comes first, so that the job is the most urgent one at the time that it can run.
        self._lock.acquire()
        job = self.queue.take()
        if job is None:
            self._lock.release()
            return

        handler = self._handlers[job.handler]
        lock_holder = LockHolder(handler.label, job, self._with_spare_thread)
        lock_holder.adopt(self._lock)
        holder.set(lock_holder)
        try:
            handler.run(job)
        finally:
            lock_holder.end()
            holder.set(None)
