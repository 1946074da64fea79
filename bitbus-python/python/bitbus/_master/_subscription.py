"""Follows a master's stream of events, across its restarts."""

from __future__ import annotations

import dataclasses
import json
import math
import time
from collections import deque
from collections.abc import Iterator
from datetime import datetime, timezone
from typing import Any, Generic, Protocol, TypeVar

from .._errors import BadRequest, Error
from .._native import Stream, pause
from .._process._logs import log
from .._reports import Alarm, Reading, parse_alarm, parse_reading
from .._values import Duration, seconds
from ._api import Requests
from ._plans import Plan, blocking

T = TypeVar("T")

# A master sends its status twice a second.
_SILENCE = 10.0
_RETRY = 1.0
_GLANCE = 0.25


class Topic(Protocol[T]):
    def read(self, event: str, data: bytes) -> list[T]: ...

    def lose(self, reason: str) -> list[T]: ...


class Readings:
    def __init__(self) -> None:
        self._known: dict[tuple[str | None, int, str], Reading] = {}

    def read(self, event: str, data: bytes) -> list[Reading]:
        if event not in ("points", "snapshot"):
            return []
        reports = json.loads(data) if event == "points" else json.loads(data)["points"]
        news = {(it.line, it.station, it.name): it for it in map(parse_reading, reports)}
        changed = [it for key, it in news.items() if self._known.get(key) != it]
        gone = []
        if event == "snapshot":
            self._known = {key: it for key, it in self._known.items() if key not in news}
            gone = self.lose("the master no longer has this point")
        self._known.update(news)
        # A point that has only just been discovered has nothing to say.
        return gone + [it for it in changed if it.time or it.quality != "stale"]

    def lose(self, reason: str) -> list[Reading]:
        known, self._known = self._known.values(), {}
        lost: dict[str, Any] = {"value": None, "label": None, "quality": "stale", "reason": reason}
        return [dataclasses.replace(it, **lost) for it in known]


class Alarms:
    def __init__(self) -> None:
        self._known: dict[int, Alarm] = {}

    def read(self, event: str, data: bytes) -> list[Alarm]:
        if event == "listed":
            news = [parse_alarm(json.loads(data))]
        elif event == "snapshot":
            listed = {it.id: it for it in map(parse_alarm, json.loads(data)["listed"])}
            gone = [it for it in self._known.values() if it.id not in listed]
            news = [dataclasses.replace(it, stage="closed", raised=False) for it in gone]
            news += [it for it in listed.values() if self._known.get(it.id) != it]
        else:
            return []
        self._known.update((it.id, it) for it in news)
        self._known = {key: it for key, it in self._known.items() if it.stage != "closed"}
        return news

    def lose(self, reason: str) -> list[Alarm]:
        now = datetime.now(timezone.utc)
        self._known[-1] = Alarm(
            id=-1,
            text=reason,
            level="alarm",
            stage="raised",
            raised=True,
            line="",
            station=0,
            name="connection",
            kind="master",
            since=now,
            time=now,
        )
        return [self._known[-1]]


class Ended(Error):
    """The subscription or its master was closed."""


class Subscription(Generic[T]):
    """The present state and then each change. Iterate over it, from one thread.

    While the master cannot be reached, points are stale and there is an alarm with the id -1. It
    connects again by itself. A reader that falls far behind skips to the present.
    """

    def __init__(self, requests: Requests, path: str, topic: Topic[T]) -> None:
        self.gaps = 0
        """How often news was missed. The history still has it."""
        self._requests, self._path, self._topic = requests, path, topic
        self._stream: Stream | None = None
        self._ready: deque[T] = deque()
        self._unread = b""
        self._heard = self._tried = time.monotonic()
        self._is_closed = False

    @blocking
    def get(self, timeout: Duration | None = None) -> Plan[T]:
        """Waits for the next. Raises `TimeoutError` if `timeout` passes first."""
        end = math.inf if timeout is None else time.monotonic() + seconds(timeout)
        while not self._ready:
            if self._is_closed or self._requests.native.is_closed:
                raise Ended("this subscription was closed")
            yield from self._listen(min(_GLANCE, max(0.0, end - time.monotonic())))
            if not self._ready and time.monotonic() >= end:
                raise TimeoutError("nothing came in time")
        return self._ready.popleft()

    def close(self) -> None:
        """Ends it, and any loop over it. Any thread may call this."""
        self._is_closed, self._stream = True, None
        self._ready.clear()

    def __iter__(self) -> Iterator[T]:
        return self

    def __next__(self) -> T:
        try:
            return self.get()
        except Ended:
            raise StopIteration from None

    def __enter__(self) -> Subscription[T]:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _open(self) -> Plan[Subscription[T]]:
        """Returns once it has the present state, so that no later change is missed."""
        self._tried = time.monotonic()
        stream = yield from self._requests.stream(self._path)
        self._unread, self._heard = b"", time.monotonic()
        while not (yield from self._read(stream, _SILENCE)):
            pass
        self._stream = stream
        return self

    def _listen(self, timeout: float) -> Plan[None]:
        stream = self._stream
        try:
            if stream is not None:
                yield from self._read(stream, timeout)
            elif time.monotonic() < self._tried + _RETRY:
                yield pause(timeout)
            else:
                yield from self._open()
                log.info("a subscription has reached its master again")
        except BadRequest:
            raise
        except Error as error:
            if stream is not None and not self._requests.native.is_closed:
                log.warning("a subscription has lost its master, and tries again: %s", error)
                self._stream, self.gaps = None, self.gaps + 1
                self._ready.extend(self._topic.lose("the master cannot be reached"))

    def _read(self, stream: Stream, timeout: float) -> Plan[int]:
        """Returns the number of events."""
        if not (yield stream.fill(timeout)):
            raise Error("the master has stopped")
        if arrived := stream.take():
            self._heard = time.monotonic()
        elif time.monotonic() > self._heard + _SILENCE:
            raise Error("the master has gone silent")
        *events, self._unread = (self._unread + arrived).split(b"\n\n")
        for event in events:
            name, _, data = event.removeprefix(b"event: ").partition(b"\ndata: ")
            if name == b"missed":
                self.gaps += 1
                log.warning("a subscription is read too slowly, and skips to the present")
            self._ready.extend(self._topic.read(name.decode(), data))
        return len(events)
