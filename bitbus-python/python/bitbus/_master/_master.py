"""A master: one that this process runs, or one that it has connected to."""

from __future__ import annotations

import getpass
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .. import _native, _rules
from .._errors import BadRequest
from .._process import _descriptors, _shutdown
from .._reports import Alarm, Reading, Status, parse_alarm, parse_reading, parse_status
from .._simulation import SimBus, native_line
from .._values import Addresses, Duration, PathLike, address_list, seconds, seconds_or_none
from ._api import Requests, with_query
from ._group import Group
from ._handle import StationHandle
from ._history import Moment, ask_for_history
from ._plans import Plan, blocking
from ._subscription import Alarms, Readings, Subscription

if TYPE_CHECKING:
    import pandas
    from typing_extensions import Self


class _Lifetime:
    """Starts the native master or connection, and has it closed. Every handle holds this.

    A master of our own runs until it is closed. A connection also ends with its last handle.
    """

    def __init__(self, start: Callable[[], _native.Api], claims: Iterable[str]) -> None:
        key = object()
        self.key = key
        api: _native.Api | None = None

        # It must not refer to `self`, which could then never be dropped.
        def close() -> None:
            try:
                if api is not None:
                    api.close().wait()
            finally:
                _shutdown.unregister(key)

        # Before the start, so that a second master on this line never opens it.
        _shutdown.register(key, close, claims, goes_safe=False)
        try:
            api = start()
        except BaseException:
            close()
            raise

        self.api = api
        if not api.is_local:
            _shutdown.close_when_dropped(self, key)


class Master:
    """Owns a line: it polls the stations, scans their points, and raises alarms.

    It starts at once, and runs until `close`, the end of its `with`, or the exit. If another
    program owns the line, use `bitbus.connect`.

    Args:
        line: `serial:/dev/ttyUSB0?baud=115200`, `tcp://HOST:PORT` or a `SimBus`.
        stations: Who is polled. Others can still be commanded.
        dir: Gives it an archive of records, a library, a history, and alarms that outlast it.
        rules: Periods and limits for points.
        names: Names for addresses, by which `station` then finds them.
        http: Serves the page and the API there, as in "127.0.0.1:8149".
        token: What HTTP clients must present. Any address but loopback needs one.
        buffer: The largest message, 20 to 255 bytes.
        longest_wait: Polls adaptively, and not at 10 Hz. Choose it for over ten stations.
        timeout: For all its handles: see `StationHandle.with_timeout`.

    Raises:
        OSError: The line, the directory or the HTTP address cannot be opened, or is in use.
        ValueError: A setting is wrong. The message names it.
    """

    def __init__(
        self,
        line: str | SimBus,
        stations: Addresses = (),
        *,
        dir: PathLike | None = None,
        rules: Iterable[_rules.Rule] = (),
        names: Mapping[int, str] | None = None,
        http: str | None = None,
        token: str | None = None,
        buffer: int = 54,
        longest_wait: Duration | None = None,
        timeout: Duration | None = None,
    ) -> None:
        line_for_native = native_line(line)
        folder = None if dir is None else Path(dir).expanduser().resolve()
        settings = {
            "stations": address_list(stations),
            "names": [(str(address), name) for address, name in (names or {}).items()],
            "dir": folder,
            "http": http,
            "token": token,
            "rules": [_rules.for_native(rule) for rule in rules],
            "buffer": str(buffer),
            "longest_wait": seconds_or_none(longest_wait),
        }

        claims = [f"a master on {line}"]
        if folder:
            claims.append(f"a master in {folder}")
        self._begin(lambda: _native.start_master(line_for_native, settings).wait(), claims, timeout)

    @classmethod
    def from_config(cls, path: PathLike, *, timeout: Duration | None = None) -> Master:
        """Runs all that a `lab.toml` describes, with its notices, as `bitbus master` does.

        Raises `ValueError` for a mistake in the file, and `OSError` if what it names is in use.
        """
        file = Path(path).expanduser().resolve()
        token = os.environ.get("BITBUS_TOKEN") or None
        read_token = os.environ.get("BITBUS_READ_TOKEN") or None

        master = cls.__new__(cls)
        claims = [f"a master from {file}"]
        master._begin(lambda: _native.start_lab(file, token, read_token).wait(), claims, timeout)
        return master

    def _begin(
        self, start: Callable[[], _native.Api], claims: list[str], timeout: Duration | None
    ) -> None:
        """What the three ways to get a `Master` share."""
        timeout_seconds = seconds_or_none(timeout)
        with _descriptors.opening():
            self._lifetime = _Lifetime(start, claims)
        self._requests = Requests(self._lifetime.api, timeout_seconds, self._lifetime)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def url(self) -> str | None:
        """Where its page and API are, if it serves them."""
        return self._requests.native.url

    @blocking
    def close(self) -> Plan[None]:
        """Stores the history and frees the line. After `connect`, the master itself runs on."""
        try:
            yield self._requests.native.close()
        finally:
            _shutdown.unregister(self._lifetime.key)

    def station(self, station: int | str) -> StationHandle:
        """A station by its address, its name, or "LINE:ADDRESS". This sends nothing."""
        return StationHandle(self._requests, str(station))

    def group(self, stations: Addresses, *, line: str | None = None) -> Group:
        """Several stations of one line."""
        return Group(self._requests, address_list(stations), line)

    @blocking
    def stations(self) -> Plan[list[Status]]:
        """The stations that it polls."""
        reports = yield from self._requests.ask("GET", "stations")
        return [parse_status(report) for report in reports]

    @blocking
    def scan(self, stations: Addresses = "1-250", *, line: str | None = None) -> Plan[list[int]]:
        """Tries these addresses, and returns those that answer."""
        body = {"stations": address_list(stations), "line": line}
        reports = yield from self._requests.ask("POST", "scan", body)
        return [report["address"] for report in reports]

    @blocking
    def points(self) -> Plan[list[Reading]]:
        """Every point as it was last scanned. This does not touch the line."""
        reports = yield from self._requests.ask("GET", "points")
        return [parse_reading(report) for report in reports]

    @blocking
    def subscribe(self, *points: str) -> Plan[Subscription[Reading]]:
        """Each sample that it takes of these points, each as in "27/level", or of all.

        Raises `BadRequest` for a point with no station, or with one that it does not scan.
        """
        query = []
        for point in points:
            station, slash, name = point.partition("/")
            if not slash:
                raise BadRequest(f"{point!r} is no point: write its station too, as in 7/level")
            query += yield from self.station(station)._subscription_query(name)

        subscription = Subscription(self._requests, with_query("events", query), Readings())
        return (yield from subscription._open())

    @blocking
    def alarms(self) -> Plan[list[Alarm]]:
        """Those that are raised, and those that have cleared but are not acknowledged."""
        reports = yield from self._requests.ask("GET", "alarms?all=1")
        return [parse_alarm(report) for report in reports]

    @blocking
    def subscribe_alarms(self) -> Plan[Subscription[Alarm]]:
        """Each alarm now, and again whenever it changes."""
        # An empty list of stations asks for no points, and so for alarms alone.
        return Subscription(self._requests, "events?station=", Alarms())._open()

    @blocking
    def acknowledge(self, *alarms: Alarm | int, note: str = "", by: str = "") -> Plan[None]:
        """Says that these alarms have been seen, by default in this user's name."""
        body = {"ids": [_id(alarm) for alarm in alarms], "note": note, "by": by or _user()}
        yield from self._requests.ask("POST", "alarms/acknowledge", body)

    @blocking
    def shelve(self, alarm: Alarm | int, time: Duration, *, note: str = "") -> Plan[None]:
        """Tells nobody of this alarm for that long."""
        body = {"for": seconds(time), "note": note, "by": _user()}
        yield from self._requests.ask("POST", f"alarms/{_id(alarm)}/shelve", body)

    @blocking
    def unshelve(self, alarm: Alarm | int) -> Plan[None]:
        """Undoes `shelve`, so that people are told of this alarm again."""
        yield from self._requests.ask("POST", f"alarms/{_id(alarm)}/unshelve", {"by": _user()})

    @blocking
    def history(
        self,
        *points: str,
        since: Moment | None = None,
        until: Moment | None = None,
        every: Duration | None = None,
        long: bool = False,
    ) -> Plan[pandas.DataFrame]:
        """The stored samples, by time in UTC, with a column for each point. It needs pandas.

        The units are in the table's `attrs["units"]`.

        Args:
            points: Each as in "27/voltage" or "27/*". With none, all.
            since: A `datetime`, or how long ago, as in "2h".
            every: One row for each such interval, with each point's last value in it.
            long: A row for each sample instead, with its quality.

        Raises:
            ImportError: pandas or pyarrow is not installed.
            ValueError: Both `every` and `long` are given, or a time is wrong.
        """
        return ask_for_history(self._requests, points, since, until, every, long)

    @blocking
    def watch(self, *points: str, period: Duration, duration: Duration) -> Plan[None]:
        """Samples up to 16 points fast, into the history, and returns when that is over."""
        body = {"points": points, "period": seconds(period), "for": seconds(duration)}
        yield from self._requests.ask("POST", "watches", body)

    @blocking
    def reload(self) -> Plan[list[str]]:
        """Has it read its `lab.toml` again, and returns the changes and warnings in words."""
        report = yield from self._requests.ask("POST", "reload")
        return [*report["changes"], *report["warnings"]]


def connect(
    url: str = "http://127.0.0.1:8149",
    *,
    token: str | None = None,
    timeout: Duration | None = None,
) -> Master:
    """A master that runs elsewhere, through its HTTP API.

    Each call connects anew, so the master may restart meanwhile. `token` is by default
    `$BITBUS_TOKEN`.

    Raises `ValueError` if `url` or `token` is malformed. A master that is away shows only later, as
    `NeverSent`.
    """
    if url.startswith(("serial:", "tcp:", "tcp-listen:")):
        raise ValueError(f"{url} is a line, and no running master: use bitbus.Master()")
    secret = token or os.environ.get("BITBUS_TOKEN") or None

    master = Master.__new__(Master)
    master._begin(lambda: _native.connect(url, secret), [], timeout)
    return master


def _id(alarm: Alarm | int) -> int:
    return alarm.id if isinstance(alarm, Alarm) else int(alarm)


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""
