"""What points are called in EPICS."""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Sequence

from bitbus import Alarm, Reading, Status

Key = tuple[str | None, int, str]
"""A point's line, station and name. Checksums are taken of its `repr`, so it is a plain tuple."""

SETPOINT = ":SP"
# EPICS allows 60 characters, and the set-point's name must fit too.
_MAX_LENGTH = 60 - len(SETPOINT)


def key_of(point: Reading | Alarm) -> Key:
    return point.line, point.station, point.name


def names_of(points: Sequence[Reading], stations: Sequence[Status], prefix: str) -> dict[Key, str]:
    """A name that is too long, or that two points would share, ends in a checksum."""
    has_several_lines = len({station.line for station in stations}) > 1
    station_names: dict[tuple[str | None, int], str | None] = {
        (station.line, station.address): station.name for station in stations
    }

    wanted = {}
    needs_escaping = {}
    for point in points:
        station_name = station_names.get((point.line, point.station))
        if station_name:
            parts = [station_name, point.name]
        elif has_several_lines:
            parts = [str(point.line), str(point.station), point.name]
        else:
            parts = [str(point.station), point.name]
        wanted[key_of(point)] = prefix + ":".join(map(_escape, parts))
        needs_escaping[key_of(point)] = _escape(point.name) != point.name

    # If "a b" and "a_b" both want `a_b`, it goes to the one whose own name that is.
    demand = Counter(wanted.values())
    names = {}
    taken = set()
    for key in sorted(wanted, key=lambda key: needs_escaping[key]):
        name = wanted[key]
        is_free = demand[name] == 1 or (not needs_escaping[key] and name not in taken)
        if len(name) > _MAX_LENGTH or not is_free or name.endswith(SETPOINT):
            name = _with_checksum(name, key)
        names[key] = name
        taken.add(name)
    return names


def _escape(part: str) -> str:
    return re.sub(r"[^A-Za-z0-9_+-]", "_", part)


def _with_checksum(name: str, key: Key) -> str:
    suffix = f"_{zlib.crc32(repr(key).encode()):08x}"
    return name[: _MAX_LENGTH - len(suffix)] + suffix
