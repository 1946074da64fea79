"""One point as EPICS records: its value, and perhaps its set-point."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from typing import Any

from softioc import alarm, builder

from bitbus import Alarm, Error, Reading

from ._names import SETPOINT

log = logging.getLogger("bitbus.epics")

_MAX_STATES = 16
_STATUS = {
    ("high", "alarm"): alarm.HIHI_ALARM,
    ("high", "warning"): alarm.HIGH_ALARM,
    ("low", "alarm"): alarm.LOLO_ALARM,
    ("low", "warning"): alarm.LOW_ALARM,
}


def declaration(point: Reading) -> tuple[object, ...]:
    """All that is fixed once its records are made."""
    limits = point.low, point.high, point.warning_low, point.warning_high
    return point.kind, point.unit, point.writable, point.range, point.labels, limits


class Variable:
    def __init__(self, name: str, point: Reading, write: Callable[[object], object] | None) -> None:
        self.point, self._name, self._write = point, name, write
        self._alarms: dict[int, Alarm] = {}
        is_listed = point.kind == "integer" and 0 < len(point.labels) <= _MAX_STATES
        self._states = list(point.labels) if is_listed else []
        make_value, make_setpoint, states, fields = self._kind()
        fields["DESC"] = _fit(point.description, 40)
        # -2 takes the time from the sample.
        self._value = make_value(name, *states, TSE=-2, **fields, **self._limits())
        self._setpoint = write and make_setpoint(
            name + SETPOINT, *states, validate=self._put, always_update=True, **fields
        )
        self._shown: object = None
        self.show(point)

    def show(self, point: Reading) -> None:
        self.point, value = point, point.value
        if point.quality != "fresh" or (self._states and value not in self._states):
            status = alarm.COMM_ALARM if point.quality == "stale" else alarm.READ_ALARM
            self._value.set_alarm(alarm.INVALID_ALARM, status, time.time())
            return
        value = self._states.index(value) if self._states else value
        worst = min(self._alarms.values(), key=lambda it: it.level != "alarm", default=None)
        severity, status = alarm.NO_ALARM, alarm.NO_ALARM
        if worst:
            severity = alarm.MAJOR_ALARM if worst.level == "alarm" else alarm.MINOR_ALARM
            status = _STATUS.get((worst.kind, worst.level), alarm.STATE_ALARM)
        self._value.set(value, severity, status, point.time and point.time.timestamp())
        if self._setpoint and value != self._shown:
            self._setpoint.set(value, process=False)
        self._shown = value

    def note(self, news: Alarm) -> None:
        self._alarms.pop(news.id, None)
        if news.raised:
            self._alarms[news.id] = news
        self.show(self.point)

    def _put(self, record: Any, value: Any) -> bool:
        """The client's put ends when the station has answered."""
        try:
            if self._states and not 0 <= value < len(self._states):
                raise Error(f"it has no state {value}")
            if self._write:
                self._write(self._states[value] if self._states else value)
        except Error as error:
            log.warning("%s = %r: %s", self._name, value, error)
            record.set(record.get(), False, alarm.INVALID_ALARM, alarm.WRITE_ALARM)
            return False
        log.info("%s = %r", self._name, value)
        record.set(value, process=False)
        return True

    def _kind(self) -> tuple[Any, Any, list[str], dict[str, Any]]:
        point = self.point
        if point.kind == "text":
            return builder.longStringIn, builder.longStringOut, [], {}
        if point.kind == "boolean":
            names = [_fit(point.labels.get(n, usual), 25) for n, usual in enumerate(("off", "on"))]
            return builder.boolIn, builder.boolOut, names, {}
        if self._states:
            return builder.mbbIn, builder.mbbOut, [_fit(it, 25) for it in point.labels.values()], {}
        fields: dict[str, Any] = {"EGU": _fit(point.unit, 15)}
        if point.range:
            # Not DRVL and DRVH, which would turn a wrong value into another without a word.
            fields["LOPR"], fields["HOPR"] = point.range
        if point.kind == "float":
            return builder.aIn, builder.aOut, [], fields | {"PREC": 6}
        return builder.int64In, builder.int64Out, [], fields

    def _limits(self) -> dict[str, Any]:
        point, fields = self.point, dict[str, Any]()
        if point.kind in ("float", "integer") and not self._states:
            for limit, name, severity_name, severity in (
                (point.high, "HIHI", "HHSV", "MAJOR"),
                (point.warning_high, "HIGH", "HSV", "MINOR"),
                (point.warning_low, "LOW", "LSV", "MINOR"),
                (point.low, "LOLO", "LLSV", "MAJOR"),
            ):
                if limit is not None:
                    fields[name] = _just_past(limit, name.startswith("HI"), point.kind == "float")
                    fields[severity_name] = severity
        return fields


def _just_past(limit: float, is_high: bool, is_float: bool) -> float:
    """A record alarms at its limit, and a master only beyond it."""
    if is_float:
        return math.nextafter(limit, math.inf if is_high else -math.inf)
    whole = math.floor(limit) + 1 if is_high else math.ceil(limit) - 1
    return max(-(2**63), min(whole, 2**63 - 1))


def _fit(text: str, most_bytes: int) -> str:
    """A database file would take `$` for a macro."""
    return text.replace("$", "_").encode()[:most_bytes].decode(errors="ignore")
