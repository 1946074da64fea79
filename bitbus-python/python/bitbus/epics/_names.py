"""What points are called in EPICS."""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Sequence

from bitbus import Alarm, Reading, Status

Key = tuple[str | None, int, str]

SETPOINT = ":SP"
_LONGEST = 60 - len(SETPOINT)


def key_of(point: Reading | Alarm) -> Key:
    return point.line, point.station, point.name


def names_of(points: Sequence[Reading], stations: Sequence[Status], prefix: str) -> dict[Key, str]:
    """A name that is too long, or that two points would share, ends in a checksum."""
    has_several_lines = len({station.line for station in stations}) > 1
    named: dict[tuple[str | None, int], str | None] = {
        (s.line, s.address): s.name for s in stations
    }
    wanted, is_exact = {}, {}
    for point in points:
        place = [point.line, point.station] if has_several_lines else [point.station]
        parts = [
            *([name] if (name := named.get((point.line, point.station))) else place),
            point.name,
        ]
        fit = [re.sub(r"[^A-Za-z0-9_+-]", "_", str(part)) for part in parts]
        wanted[key_of(point)], is_exact[key_of(point)] = (
            prefix + ":".join(fit),
            fit[-1] == point.name,
        )
    counts, names = Counter(wanted.values()), {}
    taken = set()
    # A point whose own name will do keeps it.
    for key, name in sorted(wanted.items(), key=lambda item: not is_exact[item[0]]):
        is_clear = counts[name] == 1 or (is_exact[key] and name not in taken)
        if len(name) > _LONGEST or not is_clear or name.endswith(SETPOINT):
            name = f"{name[: _LONGEST - 9]}_{zlib.crc32(repr(key).encode()):08x}"
        names[key] = name
        taken.add(name)
    return names
