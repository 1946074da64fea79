"""The threads that run one instrument's handlers."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .._errors import Error
from .._locks import Holder, Turn, holder
from .._native import Job, JobQueue

_MAX_WAITING = 200


class Handler(NamedTuple):
    label: str
    run: Callable[[Job], None]
    """It answers the job, and raises nothing."""


class Workers:
    """One thread, and another for each handler that waits and has lent the instrument out."""

    def __init__(self, turn: Turn, handlers: Sequence[Handler]) -> None:
        self._turn, self._handlers = turn, handlers
        self.queue = turn.queue = JobQueue()
        self._guard = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._away = 0
        self._add_thread()

    def finish(self, end: float) -> bool:
        """Returns false if a handler is still running at that time."""
        self.queue.close()
        others = [thread for thread in self._threads if thread is not threading.current_thread()]
        for thread in others:
            thread.join(max(0.0, end - time.monotonic()))
        return not any(thread.is_alive() for thread in others)

    def _add_thread(self) -> None:
        # A daemon, so that a driver which hangs cannot keep Python from ending.
        thread = threading.Thread(target=self._work, name="bitbus handlers", daemon=True)
        thread.start()
        self._threads.append(thread)

    @contextlib.contextmanager
    def _stand_in(self) -> Iterator[None]:
        with self._guard:
            if self._away >= _MAX_WAITING:
                raise Error(f"{_MAX_WAITING} commands are waiting already: let some end")
            if len(self._threads) <= self._away + 1:
                self._add_thread()
            self._away += 1
        try:
            yield
        finally:
            with self._guard:
                self._away -= 1

    def _work(self) -> None:
        queue, turn = self.queue, self._turn
        while queue.wait():
            turn.acquire()
            # Only now, so that the most urgent goes first.
            if (job := queue.take()) is None:
                turn.release()
                continue
            handler = self._handlers[job.handler]
            mine = Holder(handler.label, job, self._stand_in)
            mine.adopt(turn)
            holder.set(mine)
            try:
                handler.run(job)
            finally:
                mine.end()
                holder.set(None)
                del job, mine
