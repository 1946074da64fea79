"""Follows a master's stream of server-sent events, across its restarts.

Each connection begins with a `snapshot` of the present state, and then has an event for each
change. A `Topic` remembers what the reader has been told, so that a later snapshot gives only what
differs. So if the master restarts, a reader sees each point turn stale, and then fresh again.
"""

from __future__ import annotations

import dataclasses
import json
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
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

# A master sends its status twice a second, so after this long it counts as lost.
_SILENCE_TIMEOUT = 10.0
_RECONNECT_INTERVAL = 1.0
# How soon `get` notices that another thread has closed the subscription.
_POLL_INTERVAL = 0.25

# The id of the alarm that stands for a lost master. No real alarm has it.
_CONNECTION_ALARM = -1


class Topic(Protocol[T]):
    """Turns events into the items that a subscription gives."""

    def read(self, event: str, data: bytes) -> list[T]:
        """What this event changes."""

    def lose(self, reason: str) -> list[T]:
        """What the reader is told when the master is lost."""


class Readings:
    """The topic of points."""

    def __init__(self) -> None:
        self._known: dict[tuple[str | None, int, str], Reading] = {}

    def read(self, event: str, data: bytes) -> list[Reading]:
        if event == "points":
            reports = json.loads(data)
        elif event == "snapshot":
            reports = json.loads(data)["points"]
        else:
            return []

        arrived = {}
        for report in reports:
            reading = parse_reading(report)
            arrived[reading.line, reading.station, reading.name] = reading

        changed = []
        for key, reading in arrived.items():
            is_only_discovered = reading.quality == "stale" and not reading.time
            if self._known.get(key) != reading and not is_only_discovered:
                changed.append(reading)

        gone = []
        if event == "snapshot":
            missing = [reading for key, reading in self._known.items() if key not in arrived]
            gone = _as_stale(missing, "the master no longer has this point")
            self._known = {}
        self._known.update(arrived)
        return gone + changed

    def lose(self, reason: str) -> list[Reading]:
        lost = _as_stale(self._known.values(), reason)
        self._known = {}
        return lost


def _as_stale(readings: Iterable[Reading], reason: str) -> list[Reading]:
    return [
        dataclasses.replace(reading, value=None, label=None, quality="stale", reason=reason)
        for reading in readings
    ]


class Alarms:
    """The topic of alarms."""

    def __init__(self) -> None:
        self._known: dict[int, Alarm] = {}
        """Those that are not closed, by id."""

    def read(self, event: str, data: bytes) -> list[Alarm]:
        if event == "listed":
            changed = [parse_alarm(json.loads(data))]
        elif event == "snapshot":
            changed = self._differences_from(json.loads(data)["listed"])
        else:
            return []

        for alarm in changed:
            if alarm.stage == "closed":
                self._known.pop(alarm.id, None)
            else:
                self._known[alarm.id] = alarm
        return changed

    def _differences_from(self, reports: list[Any]) -> list[Alarm]:
        listed = {alarm.id: alarm for alarm in map(parse_alarm, reports)}
        changed = []
        for alarm in self._known.values():
            if alarm.id not in listed:
                changed.append(dataclasses.replace(alarm, stage="closed", raised=False))
        for alarm in listed.values():
            if self._known.get(alarm.id) != alarm:
                changed.append(alarm)
        return changed

    def lose(self, reason: str) -> list[Alarm]:
        """Raises an alarm of our own. The next snapshot lacks it, and so closes it."""
        now = datetime.now(timezone.utc)
        self._known[_CONNECTION_ALARM] = Alarm(
            id=_CONNECTION_ALARM,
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
        return [self._known[_CONNECTION_ALARM]]


class Ended(Error):
    """The subscription or its master was closed."""


class Subscription(Generic[T]):
    """The present state and then each change. Iterate over it, from one thread.

    While the master cannot be reached, points are stale and there is an alarm with the id -1. It
    connects again by itself. A reader that falls far behind skips to the present.
    """

    def __init__(self, requests: Requests, path: str, topic: Topic[T]) -> None:
        self.gaps = 0
        """How often changes were missed. The history still has them."""
        self._requests = requests
        self._path = path
        self._topic = topic
        self._stream: Stream | None = None
        """`None` while the master is lost, and once this is closed."""
        self._ready: deque[T] = deque()
        self._partial_event = b""
        self._heard_at = time.monotonic()
        self._connected_at = time.monotonic()
        """When it last tried to connect."""
        self._is_closed = False

    @blocking
    def get(self, timeout: Duration | None = None) -> Plan[T]:
        """Waits for the next item.

        Raises `TimeoutError` if `timeout` passes first, and an `Error` once it has been closed.
        """
        deadline = math.inf if timeout is None else time.monotonic() + seconds(timeout)
        while not self._ready:
            if self._is_closed or self._requests.native.is_closed:
                raise Ended("this subscription was closed")

            remaining = max(0.0, deadline - time.monotonic())
            yield from self._listen(min(_POLL_INTERVAL, remaining))
            if not self._ready and time.monotonic() >= deadline:
                raise TimeoutError("nothing came in time")
        return self._ready.popleft()

    def close(self) -> None:
        """Ends it, and any loop over it. Any thread may call this."""
        self._is_closed = True
        self._stream = None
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
        self._connected_at = time.monotonic()
        stream = yield from self._requests.stream(self._path)
        self._partial_event = b""
        self._heard_at = time.monotonic()

        event_count = 0
        while event_count == 0:
            event_count = yield from self._read(stream, _SILENCE_TIMEOUT)
        self._stream = stream
        return self

    def _listen(self, timeout: float) -> Plan[None]:
        """Reads what comes within `timeout`, or tries to connect again if that is due."""
        stream = self._stream
        try:
            if stream is not None:
                yield from self._read(stream, timeout)
            elif time.monotonic() < self._connected_at + _RECONNECT_INTERVAL:
                yield pause(timeout)
            else:
                yield from self._open()
                log.info("a subscription has reached its master again")
        except BadRequest:
            raise
        except Error as error:
            # The reader is told of the loss once, and not of each attempt that fails after it.
            if stream is not None and not self._requests.native.is_closed:
                log.warning("a subscription has lost its master, and tries again: %s", error)
                self._stream = None
                self.gaps += 1
                self._ready.extend(self._topic.lose("the master cannot be reached"))

    def _read(self, stream: Stream, timeout: float) -> Plan[int]:
        """Returns the number of whole events that came. Raises `Error` if the master is lost."""
        is_open = yield stream.fill(timeout)
        if not is_open:
            raise Error("the master has stopped")

        arrived = stream.take()
        if arrived:
            self._heard_at = time.monotonic()
        elif time.monotonic() > self._heard_at + _SILENCE_TIMEOUT:
            raise Error("the master has gone silent")

        # An empty line ends each event, so the last piece is the start of the next one.
        events = (self._partial_event + arrived).split(b"\n\n")
        self._partial_event = events.pop()
        for event in events:
            name, _, data = event.removeprefix(b"event: ").partition(b"\ndata: ")
            if name == b"missed":
                self.gaps += 1
                log.warning("a subscription is read too slowly, and skips to the present")
            self._ready.extend(self._topic.read(name.decode(), data))
        return len(events)
