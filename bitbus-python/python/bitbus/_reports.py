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
def _field_names(report: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(report)]


def parse(report: type[T], json: Json, **changed: object) -> T:
    """Leaves out what a newer master adds."""
    given = {name: json[name] for name in _field_names(report) if name in json}  # type: ignore[arg-type]
    for name in ("time", "since"):
        if given.get(name):
            given[name] = datetime.fromisoformat(given[name].replace("Z", "+00:00"))
    return report(**(given | changed))


def parse_reading(json: Json) -> Reading:
    if "quality" not in json:
        is_fresh = json["value"] is not None
        time = datetime.now(timezone.utc).isoformat() if is_fresh else None
        json = {**json, "quality": "fresh" if is_fresh else "failed", "time": time}
    is_fresh = json["quality"] == "fresh"
    return parse(
        Reading,
        json,
        value=json["value"] if is_fresh else None,
        label=json.get("label") if is_fresh else None,
        reason=json.get("reason") or json.get("cause") or None,
        range=json["range"] and tuple(json["range"]),
        labels={label["number"]: label["name"] for label in json.get("labels", ())},
    )


def parse_alarm(json: Json) -> Alarm:
    return parse(Alarm, json, shelved="shelved" in json)


def parse_status(json: Json) -> Status:
    records = json["collection"]
    return parse(Status, json, records_waiting=records["waiting"], records_behind=records["behind"])


def parse_command(json: Json) -> Command:
    arguments = json["arguments"]
    return parse(
        Command,
        json,
        arguments={each["name"]: each["kind"] for each in arguments},
        defaults={it["name"]: it["default"] for it in arguments if it["default"] is not None},
        results={each["name"]: each["kind"] for each in json["results"]},
    )
