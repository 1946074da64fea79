"""One point as EPICS records: its value, and perhaps its set-point."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from softioc import alarm, builder

from bitbus import Alarm, Error, Reading

from ._names import SETPOINT

log = logging.getLogger("bitbus.epics")

# What EPICS has room for.
_MAX_STATES = 16
_MAX_STATE_NAME_BYTES = 25
_MAX_UNIT_BYTES = 15
_MAX_DESCRIPTION_BYTES = 40
_MIN_INT64 = -(2**63)
_MAX_INT64 = 2**63 - 1

# As the field TSE, this has the record take the time that is set with its value.
_TIME_FROM_SAMPLE = -2

# EPICS's alarm status, by the kind and the level of the master's alarm.
_STATUS = {
    ("high", "alarm"): alarm.HIHI_ALARM,
    ("high", "warning"): alarm.HIGH_ALARM,
    ("low", "alarm"): alarm.LOLO_ALARM,
    ("low", "warning"): alarm.LOW_ALARM,
}


def declaration(point: Reading) -> tuple[object, ...]:
    """All that is fixed once its records are made."""
    limits = (point.low, point.high, point.warning_low, point.warning_high)
    return point.kind, point.unit, point.writable, point.range, point.labels, limits


class _RecordType(NamedTuple):
    """How softioc makes the records for one kind of point."""

    make_value: Any
    make_setpoint: Any
    state_names: list[str]
    fields: dict[str, Any]


class Variable:
    """The records of one point. With `write`, it has a set-point."""

    def __init__(self, name: str, point: Reading, write: Callable[[object], object] | None) -> None:
        self.point = point
        """The latest reading."""
        self._name = name
        self._write = write
        self._raised_alarms: dict[int, Alarm] = {}
        self._shown: object = None

        is_enumerated = point.kind == "integer" and 0 < len(point.labels) <= _MAX_STATES
        self._states = list(point.labels) if is_enumerated else []
        """The numbers of the point's states. A record holds the index into this list."""

        make_value, make_setpoint, state_names, fields = self._record_type()
        fields["DESC"] = _fit(point.description, _MAX_DESCRIPTION_BYTES)
        limits = self._limit_fields()
        self._value = make_value(name, *state_names, TSE=_TIME_FROM_SAMPLE, **fields, **limits)
        self._setpoint = None
        if write:
            self._setpoint = make_setpoint(
                name + SETPOINT, *state_names, validate=self._put, always_update=True, **fields
            )
        self.show(point)

    def show(self, point: Reading) -> None:
        self.point = point
        value = point.value
        is_unknown_state = bool(self._states) and value not in self._states
        if point.quality != "fresh" or is_unknown_state:
            status = alarm.COMM_ALARM if point.quality == "stale" else alarm.READ_ALARM
            self._value.set_alarm(alarm.INVALID_ALARM, status, time.time())
            return

        if self._states:
            value = self._states.index(value)
        severity, status = self._severity_and_status()
        timestamp = point.time.timestamp() if point.time else None
        self._value.set(value, severity, status, timestamp)

        # The set-point follows a change that somebody else has made, without writing it back.
        if self._setpoint and value != self._shown:
            self._setpoint.set(value, process=False)
        self._shown = value

    def show_alarm(self, changed: Alarm) -> None:
        self._raised_alarms.pop(changed.id, None)
        if changed.raised:
            self._raised_alarms[changed.id] = changed
        self.show(self.point)

    def _severity_and_status(self) -> tuple[int, int]:
        """Those of the first alarm that is raised, or else of the first warning."""
        raised = list(self._raised_alarms.values())
        if not raised:
            return alarm.NO_ALARM, alarm.NO_ALARM

        major = [candidate for candidate in raised if candidate.level == "alarm"]
        worst = major[0] if major else raised[0]
        severity = alarm.MAJOR_ALARM if major else alarm.MINOR_ALARM
        return severity, _STATUS.get((worst.kind, worst.level), alarm.STATE_ALARM)

    def _put(self, record: Any, value: Any) -> bool:
        """Writes a client's value. Its put ends when the station has answered."""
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
        # This clears the alarm of an earlier failure.
        record.set(value, process=False)
        return True

    def _record_type(self) -> _RecordType:
        point = self.point
        if point.kind == "text":
            return _RecordType(builder.longStringIn, builder.longStringOut, [], {})
        if point.kind == "boolean":
            labels = [point.labels.get(0, "off"), point.labels.get(1, "on")]
            names = [_fit(label, _MAX_STATE_NAME_BYTES) for label in labels]
            return _RecordType(builder.boolIn, builder.boolOut, names, {})
        if self._states:
            names = [_fit(label, _MAX_STATE_NAME_BYTES) for label in point.labels.values()]
            return _RecordType(builder.mbbIn, builder.mbbOut, names, {})

        fields: dict[str, Any] = {"EGU": _fit(point.unit, _MAX_UNIT_BYTES)}
        if point.range:
            # Not DRVL and DRVH, which would turn a wrong value into another without a word.
            low, high = point.range
            fields["LOPR"] = low
            fields["HOPR"] = high
        if point.kind == "float":
            return _RecordType(builder.aIn, builder.aOut, [], fields | {"PREC": 6})
        return _RecordType(builder.int64In, builder.int64Out, [], fields)

    def _limit_fields(self) -> dict[str, Any]:
        point = self.point
        if point.kind not in ("float", "integer") or self._states:
            return {}

        fields: dict[str, Any] = {}
        for limit, limit_field, severity_field, severity in (
            (point.high, "HIHI", "HHSV", "MAJOR"),
            (point.warning_high, "HIGH", "HSV", "MINOR"),
            (point.warning_low, "LOW", "LSV", "MINOR"),
            (point.low, "LOLO", "LLSV", "MAJOR"),
        ):
            if limit is not None:
                is_high = limit_field.startswith("HI")
                is_float = point.kind == "float"
                fields[limit_field] = _just_past(limit, is_high=is_high, is_float=is_float)
                fields[severity_field] = severity
        return fields


def _just_past(limit: float, *, is_high: bool, is_float: bool) -> float:
    """The nearest value beyond `limit`. A record alarms at its limit, and a master only past it."""
    if is_float:
        return math.nextafter(limit, math.inf if is_high else -math.inf)
    whole = math.floor(limit) + 1 if is_high else math.ceil(limit) - 1
    return max(_MIN_INT64, min(whole, _MAX_INT64))


def _fit(text: str, max_bytes: int) -> str:
    """Cuts the text to fit a field, and replaces `$`, which EPICS would take for a macro."""
    return text.replace("$", "_").encode()[:max_bytes].decode(errors="ignore")
