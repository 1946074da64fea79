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
    plain,
    returned,
    seconds,
    seconds_or_none,
    text_as_bytes,
    whole_number,
)
from ._api import Requests, segment, with_query
from ._history import Moment, ask_for_history
from ._plans import Plan, blocking, plan_of
from ._subscription import Readings, Subscription

if TYPE_CHECKING:
    import pandas

_OUT_OF_RANGE = 0xED


class StationHandle:
    """What `Master.station` gives. Any number of threads may use it.

    Nothing is ever repeated for you. What Ctrl-C interrupts ran once or not at all.
    """

    def __init__(self, requests: Requests, station: str) -> None:
        self._requests, self._station = requests, station
        self._path = f"stations/{segment(station)}"
        # In this process, the most frequent calls go past the API.
        self._direct = requests.native if requests.native.is_local else None
        self._target = station, requests.timeout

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
        report = yield from self._ask("GET", f"points/{segment(point)}")
        if report["value"] is None:
            raise NoValue(f"{point} has no value: {report['reason']}")
        return report["value"]

    @blocking
    def points(self, *names: str) -> Plan[dict[str, Reading]]:
        """Reads these points, or all, in one batch, with their units and names of states."""
        reports = yield from self._ask("GET", with_query("points", (("name", n) for n in names)))
        return {report["name"]: parse_reading(report) for report in reports}

    @blocking
    def write(self, point: str, value: object) -> Plan[Any]:
        """Writes a point, and returns the value that it now holds. A state may be its name."""
        if self._direct:
            return (yield self._direct.write(self._target, point, plain(value)))
        try:
            body = {"value": for_json(value)}
            return (yield from self._ask("PUT", f"points/{segment(point)}", body))["value"]
        except BadRequest as error:
            # The API turns a wrong value down on the station's behalf.
            yield from plan_of(StationHandle.status)(self)
            raise Refused(f"refused: {error}", _OUT_OF_RANGE) from None

    @blocking
    def call(self, command: str, /, **arguments: object) -> Plan[Any]:
        """Runs a named command once. Returns `None`, its one result, or a dict of several."""
        if self._direct:
            pairs = [(name, plain(value)) for name, value in arguments.items()]
            results = dict((yield self._direct.call(self._target, command, pairs)))
        else:
            body = {name: for_json(value) for name, value in arguments.items()}
            results = (yield from self._ask("POST", f"commands/{segment(command)}", body))[
                "results"
            ]
            # JSON has no NaN.
            results = {name: math.nan if it is None else it for name, it in results.items()}
        return returned(results)

    @blocking
    def commands(self) -> Plan[dict[str, Command]]:
        """Its named commands."""
        return {it["name"]: parse_command(it) for it in (yield from self._ask("GET", "commands"))}

    @blocking
    def command(self, function: int, args: Bytes = b"", *, urgent: bool = False) -> Plan[bytes]:
        """Runs a command by number, and returns its reply. 0 is echo, and 1 to 223 are yours."""
        function, args = whole_number("function", function, 0, 255), as_bytes(args)
        if self._direct:
            reply: bytes = yield self._direct.command(self._target, function, args, urgent)
            return reply
        body = {"function": function, "args": args.hex(), "urgent": urgent}
        return bytes.fromhex((yield from self._ask("POST", "commands", body))["body"])

    @blocking
    def send(self, function: int, args: Bytes = b"") -> Plan[None]:
        """Like `command`, but returns as soon as the station has taken it."""
        function, args = whole_number("function", function, 0, 255), as_bytes(args)
        body = {"function": function, "args": args.hex(), "open_loop": True}
        yield from self._ask("POST", "commands", body)

    @blocking
    def reset(self) -> Plan[None]:
        """Resets the station, which ends its commands. Tripped interlocks stay tripped."""
        yield from self._ask("POST", "reset")

    @blocking
    def status(self) -> Plan[Status]:
        """What the master knows of it. This does not touch the line."""
        return parse_status((yield from self._requests.ask("GET", self._path)))

    @blocking
    def clock(self) -> Plan[Clock]:
        """Reads its clock."""
        return parse(Clock, (yield from self._ask("GET", "clock")))

    @blocking
    def set_clock(self) -> Plan[Clock]:
        """Sets its clock to the master's now. A station also asks by itself, every minute."""
        return parse(Clock, (yield from self._ask("POST", "clock")))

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
            Path(folder, "file").write_bytes(text_as_bytes(content))
            yield from self._requests.upload(self._file(name), Path(folder, "file"))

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
        return [parse(Record, report) for report in (yield from self._ask("GET", "records"))]

    @blocking
    def archive(self) -> Plan[list[File]]:
        """Its records in the master's archive."""
        path = with_query("archive", [("station", self._station)])
        return [parse(File, report) for report in (yield from self._requests.ask("GET", path))]

    @blocking
    def get_record(self, name: str) -> Plan[bytes]:
        """The content of a record in the archive."""
        return (
            yield from self._requests.fetch(f"archive/{segment(self._station)}/{segment(name)}")
        )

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
        """Each sample that the master takes of these points, or of all."""
        path = with_query("events", (yield from self._choose(*points)))
        return (yield from Subscription(self._requests, path, Readings())._open())

    @blocking
    def history(
        self,
        *points: str,
        since: Moment | None = None,
        until: Moment | None = None,
        every: Duration | None = None,
    ) -> Plan[pandas.DataFrame]:
        """Like `Master.history`, for these points or all, with their plain names as columns."""
        series = [f"{self._station}/{point}" for point in points or "*"]
        frame = yield from ask_for_history(self._requests, series, since, until, every, False)
        frame = frame.rename(columns=lambda column: column.partition("/")[2])
        frame.attrs["units"] = {k.partition("/")[2]: v for k, v in frame.attrs["units"].items()}
        return frame

    def _ask(self, method: str, path: str, body: object = None) -> Plan[Any]:
        return self._requests.ask(method, f"{self._path}/{path}", body)

    def _file(self, name: str) -> str:
        return f"{self._path}/files/{segment(name)}"

    def _choose(self, *points: str) -> Plan[list[tuple[str, str]]]:
        """The query for a subscription. One that could only ever be silent is refused."""
        status = yield from plan_of(StationHandle.status)(self)
        place = f"{status.line}:{status.address}"
        listed = yield from self._requests.ask("GET", "stations")
        if all(f"{it['line']}:{it['address']}" != place for it in listed):
            raise BadRequest(
                f"the master does not scan station {self._station}: add it to stations"
            )
        try:
            if points:
                yield from plan_of(StationHandle.points)(self, *points)
        except (NeverSent, Unknown):
            pass  # It may wake up later.
        return [("point", f"{place}/{point}") for point in points] or [("station", place)]
