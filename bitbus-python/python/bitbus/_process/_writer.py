"""A thread that writes for others, so that they never depend on what it writes to.

The caller waits until its output is written, so a healthy stream behaves as it otherwise would.
Once the stream stalls, callers stop waiting and their output is queued. It is dropped only when the
queue is full and the stream still does not move.

There is no lock to leave held, since a signal handler may print or raise at any line.
"""

from __future__ import annotations

import contextlib
import contextvars
import logging
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from .._locks import holder

log = logging.getLogger("bitbus")

_MAX_ITEMS = 10_000
_MAX_CHARACTERS = 4_000_000
# How long a stream may stand still before it counts as stalled. A caller that holds an instrument
# waits less, since a safe value may need that.
_STALL_TIMEOUT = 0.5
_STALL_TIMEOUT_WITH_INSTRUMENT = 0.1
_POLL_INTERVAL = 0.002


class _Item(NamedTuple):
    write: Callable[[], object]
    context: contextvars.Context
    characters: int
    queued_at: float
    unwritten: threading.Lock
    """Held until the item has been written. Its caller waits on this."""


class BackgroundWriter:
    """A queue of writes to one destination, and the thread that carries them out."""

    def __init__(self, destination: str) -> None:
        self._destination = destination
        self._items: deque[_Item] = deque()
        """An item stays here until it has been written."""
        self._wakeups: queue.SimpleQueue[bool] = queue.SimpleQueue()
        """True for a new item, and false to stop. A `SimpleQueue` is safe in a signal handler."""
        self._characters = 0
        self._moved_at = 0.0
        """When a write last ended, or the wait for one began."""
        self._dropped = 0
        self._process = os.getpid()

        self._thread = threading.Thread(target=self._run, name="bitbus output", daemon=True)
        self._thread.start()

    @property
    def is_idle(self) -> bool:
        return not self._items

    @property
    def is_ours(self) -> bool:
        """False in a forked child, which has a copy of the queue and no thread."""
        return self._process == os.getpid()

    def put(self, write: Callable[[], object], characters: int = 0) -> None:
        """Has the thread call `write`, and waits for that unless the destination has stalled."""
        if threading.get_ident() == self._thread.ident:
            # As when a log handler writes to a stream that shares its writer.
            write()
            return

        timeout = _STALL_TIMEOUT_WITH_INSTRUMENT if holder.get() else _STALL_TIMEOUT
        has_room = self._wait_until(self._has_room, timeout)
        if not has_room:
            self._dropped += 1
            return

        now = time.monotonic()
        item = _Item(write, contextvars.copy_context(), characters, now, threading.Lock())
        item.unwritten.acquire()
        # The thread may empty the queue at any moment, so there is no use in asking first.
        try:
            oldest_queued_at = self._items[0].queued_at
        except IndexError:
            oldest_queued_at = now
            self._moved_at = now

        self._characters += characters
        self._items.append(item)
        self._wakeups.put(True)

        # The time counts from the oldest item, so that a stall holds up only its first callers.
        item.unwritten.acquire(timeout=max(0.0, oldest_queued_at + timeout - now))

    def drain(self, stall_timeout: float) -> bool:
        """Waits until all is written. False if the stream stands still for that long first."""
        self._moved_at = time.monotonic()
        return self._wait_until(lambda: self.is_idle, stall_timeout)

    def stop(self) -> None:
        self._wakeups.put(False)

    def _has_room(self) -> bool:
        if len(self._items) >= _MAX_ITEMS:
            return False
        return self.is_idle or self._characters < _MAX_CHARACTERS

    def _wait_until(self, condition: Callable[[], bool], stall_timeout: float) -> bool:
        while not condition():
            if time.monotonic() - self._moved_at > stall_timeout:
                return False
            time.sleep(_POLL_INTERVAL)
        return True

    def _run(self) -> None:
        while self._wakeups.get():
            while self._items:
                self._write_next()

    def _write_next(self) -> None:
        item = self._items[0]
        try:
            item.context.run(item.write)
        except BaseException:
            self._dropped += 1
        else:
            has_caught_up = len(self._items) == 1
            if self._dropped and has_caught_up:
                self._report_drops()

        self._characters -= item.characters
        self._moved_at = time.monotonic()
        self._items.popleft()
        item.unwritten.release()

    def _report_drops(self) -> None:
        dropped = self._dropped
        self._dropped = 0
        with contextlib.suppress(Exception):
            log.warning("%d writes were dropped, since %s took none", dropped, self._destination)
