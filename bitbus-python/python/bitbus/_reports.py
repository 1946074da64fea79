"""What a master reports. Times are in UTC."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import Any, Literal, TypeVar

T = TypeVar("T")
Json = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A point, and its value at one time."""

    station: int
    name: str
    value: Any
    """`None` unless the quality is fresh."""
    unit: str
    quality: Literal["fresh", "stale", "failed"]
    time: datetime | None
    """When its last good value arrived."""
    label: str | None = None
    """The name of its state, or the names of its bits that are set."""
    reason: str | None = None
    """Why it has no value, or why an interlock is tripped."""
    line: str | None = field(default=None, repr=False)
    kind: Literal["float", "integer", "boolean", "bits", "text"] = field(repr=False)
    writable: bool = field(repr=False)
    range: tuple[Any, Any] | None = field(repr=False)
    description: str = field(default="", repr=False)
    labels: dict[int, str] = field(repr=False)
    low: float | None = field(default=None, repr=False)
    """This and the next three are its limits. Only the master's image has them."""
    high: float | None = field(default=None, repr=False)
    warning_low: float | None = field(default=None, repr=False)
    warning_high: float | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """An alarm that is raised, or has cleared and is not yet acknowledged."""

    id: int
    text: str
    """What is wrong, and where."""
    level: Literal["warning", "alarm"]
    stage: Literal["raised", "acknowledged", "cleared", "closed"]
    raised: bool = field(repr=False)
    line: str = field(repr=False)
    station: int = field(repr=False)
    """0 if it concerns no one station."""
    name: str = field(repr=False)
    """The point's, or `*` for a whole station."""
    kind: str = field(repr=False)
    """Such as high, low, stale, failed, tripped, or station for what a station itself tells."""
    since: datetime = field(repr=False)
    time: datetime = field(repr=False)
    """When it last changed."""
    count: int = field(default=1, repr=False)
    worst: float | None = field(default=None, repr=False)
    shelved: bool = field(default=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Status:
    """A station as its master sees it."""

    line: str
    address: int
    name: str | None
    awake: bool
    polls: int
    timeouts: int
    retries: int
    links: int
    records_waiting: int
    records_behind: float
    """Seconds for which the archive has lacked something."""


@dataclass(frozen=True, kw_only=True)
class Command:
    """A named command as its station declares it."""

    name: str
    description: str
    arguments: dict[str, str]
    """The kind of each, by name."""
    defaults: dict[str, Any]
    results: dict[str, str]
    query: bool


@dataclass(frozen=True, kw_only=True)
class File:
    """A file on a station, or a record in the archive."""

    name: str
    size: int


@dataclass(frozen=True, kw_only=True)
class Record:
    """A record on its station."""

    name: str
    size: int
    stage: Literal["new", "waiting", "rewritten", "archived"]
    archived_as: str | None
    kept: str | None
    """Why a purge would leave it."""


@dataclass(frozen=True, kw_only=True)
class Purged:
    """What a purge did."""

    removed: list[str]
    kept: dict[str, str]
    """Why each of the others stays."""


@dataclass(frozen=True, kw_only=True)
class Clock:
    """A station's clock."""

    time: datetime
    synchronised: bool
    offset: float | None = None
    """Seconds ahead of the master's, where the master has read it."""


@functools.cache
def _field_names(report_type: Any) -> list[str]:
    return [member.name for member in dataclasses.fields(report_type)]


def parse(report_type: type[T], json: Json, **overrides: object) -> T:
    """Fills a report's fields from the keys of the same names. A newer master may have more."""
    names = _field_names(report_type)  # type: ignore[arg-type]
    given = {name: json[name] for name in names if name in json}
    for name in ("time", "since"):
        if given.get(name):
            # Python 3.10 does not read a "Z".
            given[name] = datetime.fromisoformat(given[name].replace("Z", "+00:00"))
    return report_type(**(given | overrides))


def parse_reading(json: Json) -> Reading:
    # Only the image has qualities and times. A point that was read just now is fresh or failed.
    if "quality" not in json:
        if json["value"] is None:
            json = {**json, "quality": "failed", "time": None}
        else:
            json = {**json, "quality": "fresh", "time": datetime.now(timezone.utc).isoformat()}

    is_fresh = json["quality"] == "fresh"
    return parse(
        Reading,
        json,
        value=json["value"] if is_fresh else None,
        label=json.get("label") if is_fresh else None,
        reason=json.get("reason") or json.get("cause") or None,
        range=tuple(json["range"]) if json["range"] else None,
        labels={label["number"]: label["name"] for label in json.get("labels", ())},
    )


def parse_alarm(json: Json) -> Alarm:
    return parse(Alarm, json, shelved="shelved" in json)


def parse_status(json: Json) -> Status:
    records = json["collection"]
    return parse(Status, json, records_waiting=records["waiting"], records_behind=records["behind"])


def parse_command(json: Json) -> Command:
    arguments = {}
    defaults = {}
    for argument in json["arguments"]:
        arguments[argument["name"]] = argument["kind"]
        if argument["default"] is not None:
            defaults[argument["name"]] = argument["default"]

    results = {result["name"]: result["kind"] for result in json["results"]}
    return parse(Command, json, arguments=arguments, defaults=defaults, results=results)
