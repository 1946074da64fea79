"""A named value on a station."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from . import _native, _turns
from ._errors import Cancelled
from ._fields import FieldSpec
from ._overruling import SAFE_STATE, writes_to


class Point:
    """What `Station.point` gives."""

    def __init__(
        self, field: FieldSpec, native: _native.Point, station: Callable[[], _native.Station]
    ) -> None:
        self._field, self._native, self._station = field, native, station

    def __repr__(self) -> str:
        return f"<bitbus.Point {self.name} = {self.value!r} {self._field.unit}".rstrip() + ">"

    @property
    def name(self) -> str:
        """What the master calls it."""
        return self._field.name

    @property
    def value(self) -> Any:
        """The value last set, written or read, or `None` if there is none.

        Setting it reports a measurement, and calls no driver: for that, use `write`.
        """
        held = self._native.get()
        return None if held is None else self._field.to_python(held)

    @value.setter
    def value(self, value: Any) -> None:
        if value is None:
            self.fail("it was set to None")
        else:
            self._native.set(self._field.to_wire(value))

    def fail(self, reason: str) -> None:
        """Says that there is no value until the next is set, as when a sensor is unplugged."""
        self._native.fail(reason)

    def write(self, value: object) -> Any:
        """Writes it as a master would: in range, through `write=`, and not against an interlock.

        Returns the value now held. Code that the safe state has overtaken cannot undo that: it gets
        `Cancelled`.
        """
        wanted, job, station = self._field.to_wire(value), _turns.running_job(), self._station()
        is_safe, writes = self._native.is_safe(wanted), writes_to(station)
        if is_safe is False:
            writes.check_safe_state(station)
            if job and job.went_safe:
                raise Cancelled(SAFE_STATE)
        safe_states = station.safe_states()
        with _turns.paused(ends_when_safe=not is_safe):
            held = station.write(self.name, wanted).wait()
        writes.note(self.name, wanted, is_safe is False, safe_states)
        return self._field.to_python(held)
