"""One station, as a master reaches it."""

from __future__ import annotations

import dataclasses
import math
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import BadRequest, NeverSent, NoValue, Refused, Unknown
from .._reports import (
    Clock,
    Command,
    File,
    Purged,
    Reading,
    Record,
    Status,
    parse,
    parse_command,
    parse_reading,
    parse_status,
)
from .._values import (
    Bytes,
    Duration,
    PathLike,
    as_bytes,
    for_json,
    function_code,
    plain,
    returned,
    seconds,
    seconds_or_none,
    text_as_bytes,
)
from ._api import Requests, path_segment, with_query
from ._history import Moment, ask_for_history, without_station
from ._plans import Plan, blocking, plan_of
from ._subscription import Readings, Subscription

if TYPE_CHECKING:
    import pandas

# The result code with which a station refuses a value.
_OUT_OF_RANGE = 0xED


class StationHandle:
    """What `Master.station` gives. Any number of threads may use it.

    Nothing is ever repeated for you. What Ctrl-C interrupts ran once or not at all.

    Every method that waits may raise:
        NeverSent: It did not reach the station, so it is safe to repeat. `BadRequest` is the kind
            that is due to a mistake in the call.
        Refused: The station said no.
        Unknown: It ran once or not at all.
    """

    def __init__(self, requests: Requests, station: str) -> None:
        self._requests = requests
        self._station = station
        self._path = f"stations/{path_segment(station)}"

        # With a master in this process, the most frequent calls bypass the API and its JSON.
        self._direct = requests.native if requests.native.is_local else None
        self._target = (station, requests.timeout)

    def __repr__(self) -> str:
        return f"<bitbus.StationHandle {self._station}>"

    def with_timeout(self, timeout: Duration) -> StationHandle:
        """A handle whose work fails after this long. Otherwise that takes 40 s of no progress."""
        requests = dataclasses.replace(self._requests, timeout=seconds(timeout))
        return StationHandle(requests, self._station)

    @blocking
    def read(self, point: str) -> Plan[Any]:
        """Asks for a point's value now. A named state is its number. May raise `NoValue`."""
        if self._direct:
            return (yield self._direct.read(self._target, point))

        report = yield from self._ask("GET", f"points/{path_segment(point)}")
        if report["value"] is None:
            raise NoValue(f"{point} has no value: {report['reason']}")
        return report["value"]

    @blocking
    def points(self, *names: str) -> Plan[dict[str, Reading]]:
        """Reads these points, or all, in one batch, with their units and names of states."""
        path = with_query("points", [("name", name) for name in names])
        reports = yield from self._ask("GET", path)
        return {report["name"]: parse_reading(report) for report in reports}

    @blocking
    def write(self, point: str, value: object) -> Plan[Any]:
        """Writes a point, and returns the value that it now holds. A state may be its name."""
        if self._direct:
            return (yield self._direct.write(self._target, point, plain(value)))

        body = {"value": for_json(value)}
        try:
            report = yield from self._ask("PUT", f"points/{path_segment(point)}", body)
        except BadRequest as error:
            # The API turns a wrong value down on the station's behalf, which is `Refused` as it is
            # in this process. But if the mistake is the station's name, `status` raises that.
            yield from plan_of(StationHandle.status)(self)
            raise Refused(f"refused: {error}", _OUT_OF_RANGE) from None
        return report["value"]

    @blocking
    def call(self, command: str, /, **arguments: object) -> Plan[Any]:
        """Runs a named command once. Returns `None`, its one result, or a dict of several."""
        if self._direct:
            pairs = [(name, plain(value)) for name, value in arguments.items()]
            results = yield self._direct.call(self._target, command, pairs)
            return returned(dict(results))

        body = {name: for_json(value) for name, value in arguments.items()}
        report = yield from self._ask("POST", f"commands/{path_segment(command)}", body)
        # JSON has no NaN, so that arrives as null.
        results = report["results"].items()
        return returned({name: math.nan if value is None else value for name, value in results})

    @blocking
    def commands(self) -> Plan[dict[str, Command]]:
        """Its named commands."""
        reports = yield from self._ask("GET", "commands")
        return {report["name"]: parse_command(report) for report in reports}

    @blocking
    def command(self, function: int, args: Bytes = b"", *, urgent: bool = False) -> Plan[bytes]:
        """Runs a command by number, and returns its reply. 0 is echo, and 1 to 223 are yours."""
        function = function_code(function)
        args = as_bytes(args)
        if self._direct:
            reply: bytes = yield self._direct.command(self._target, function, args, urgent)
            return reply

        body = {"function": function, "args": args.hex(), "urgent": urgent}
        report = yield from self._ask("POST", "commands", body)
        return bytes.fromhex(report["body"])

    @blocking
    def send(self, function: int, args: Bytes = b"") -> Plan[None]:
        """Like `command`, but returns as soon as the station has taken it."""
        function = function_code(function)
        body = {"function": function, "args": as_bytes(args).hex(), "open_loop": True}
        yield from self._ask("POST", "commands", body)

    @blocking
    def reset(self) -> Plan[None]:
        """Resets the station, which ends its commands. Tripped interlocks stay tripped."""
        yield from self._ask("POST", "reset")

    @blocking
    def status(self) -> Plan[Status]:
        """What the master knows of it. This does not touch the line."""
        report = yield from self._requests.ask("GET", self._path)
        return parse_status(report)

    @blocking
    def clock(self) -> Plan[Clock]:
        """Reads its clock."""
        report = yield from self._ask("GET", "clock")
        return parse(Clock, report)

    @blocking
    def set_clock(self) -> Plan[Clock]:
        """Sets its clock to the master's now. A station also asks by itself, every minute."""
        report = yield from self._ask("POST", "clock")
        return parse(Clock, report)

    @blocking
    def files(self, folder: str = "") -> Plan[list[File]]:
        """Its files, with those in folders."""
        reports = yield from self._ask("GET", with_query("files", [("folder", folder)]))
        return [parse(File, report) for report in reports]

    @blocking
    def get(self, name: str) -> Plan[bytes]:
        """A file's content, checked by hash."""
        return (yield from self._requests.fetch(self._file(name)))

    @blocking
    def get_file(self, name: str, local: PathLike) -> Plan[None]:
        """Copies a file to this computer, where it appears whole or not at all."""
        yield from self._requests.download(self._file(name), local)

    @blocking
    def put(self, name: str, content: Bytes | str) -> Plan[None]:
        """Creates or replaces a file, whole or not at all. Text is stored as UTF-8."""
        with tempfile.TemporaryDirectory() as folder:
            local = Path(folder, "file")
            local.write_bytes(text_as_bytes(content))
            yield from self._requests.upload(self._file(name), local)

    @blocking
    def put_file(self, name: str, local: PathLike) -> Plan[None]:
        """Like `put`, from a local file. One that broke off resumes when it is put again."""
        yield from self._requests.upload(self._file(name), local)

    @blocking
    def remove(self, name: str) -> Plan[None]:
        """Removes a file."""
        yield from self._requests.ask("DELETE", self._file(name))

    @blocking
    def records(self) -> Plan[list[Record]]:
        """The records that it holds, and whether each is archived."""
        reports = yield from self._ask("GET", "records")
        return [parse(Record, report) for report in reports]

    @blocking
    def archive(self) -> Plan[list[File]]:
        """Its records in the master's archive."""
        path = with_query("archive", [("station", self._station)])
        reports = yield from self._requests.ask("GET", path)
        return [parse(File, report) for report in reports]

    @blocking
    def get_record(self, name: str) -> Plan[bytes]:
        """The content of a record in the archive."""
        path = f"archive/{path_segment(self._station)}/{path_segment(name)}"
        return (yield from self._requests.fetch(path))

    @blocking
    def purge(self, quiet_for: Duration | None = None) -> Plan[Purged]:
        """Removes the records that are safely archived, and have not been written for that long."""
        path = with_query("purge", [("quiet_for", seconds_or_none(quiet_for))])
        report = yield from self._ask("POST", path)
        if report["interrupted"]:
            raise Unknown(f"the purge broke off, and may be run again: {report['interrupted']}")
        return Purged(removed=report["removed"], kept=report["reasons"])

    @blocking
    def subscribe(self, *points: str) -> Plan[Subscription[Reading]]:
        """Each sample that the master takes of these points, or of all.

        Raises `BadRequest` if the master does not scan this station.
        """
        query = yield from self._subscription_query(*points)
        subscription = Subscription(self._requests, with_query("events", query), Readings())
        return (yield from subscription._open())

    @blocking
    def history(
        self,
        *points: str,
        since: Moment | None = None,
        until: Moment | None = None,
        every: Duration | None = None,
    ) -> Plan[pandas.DataFrame]:
        """Like `Master.history`, for these points or all, with their plain names as columns."""
        series = [f"{self._station}/{point}" for point in points or ["*"]]
        frame = yield from ask_for_history(self._requests, series, since, until, every, long=False)

        frame = frame.rename(columns=without_station)
        units = frame.attrs["units"]
        frame.attrs["units"] = {without_station(column): unit for column, unit in units.items()}
        return frame

    def _ask(self, method: str, path: str, body: object = None) -> Plan[Any]:
        return self._requests.ask(method, f"{self._path}/{path}", body)

    def _file(self, name: str) -> str:
        return f"{self._path}/files/{path_segment(name)}"

    def _subscription_query(self, *points: str) -> Plan[list[tuple[str, str]]]:
        """The query for these points' events. Raises if a subscription could only be silent."""
        status = yield from plan_of(StationHandle.status)(self)
        place = f"{status.line}:{status.address}"

        reports = yield from self._requests.ask("GET", "stations")
        scanned = [f"{report['line']}:{report['address']}" for report in reports]
        if place not in scanned:
            raise BadRequest(
                f"the master does not scan station {self._station}: add it to stations"
            )
        if not points:
            return [("station", place)]

        try:
            # The station refuses a name that it does not have.
            yield from plan_of(StationHandle.points)(self, *points)
        except (NeverSent, Unknown):
            pass  # It may wake up later.
        return [("point", f"{place}/{point}") for point in points]
