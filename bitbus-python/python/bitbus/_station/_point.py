"""A named value on a station."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _locks, _native
from .._errors import Error
from .._fields import FieldSpec
from .._safety._cancellation import Overruling
from .._values import Plain


class Point:
    """What `Station.point` gives."""

    def __init__(
        self,
        field: FieldSpec,
        native: _native.Point,
        station: Callable[[], _native.Station],
        overruling: Overruling,
    ) -> None:
        self._field = field
        self._native = native
        self._station = station
        self._overruling = overruling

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
        elif reason := self._field.why_invalid(self._field.to_wire(value)):
            self.fail(reason)
        else:
            self._native.set(self._field.to_wire(value))

    def fail(self, reason: str) -> None:
        """Says that there is no value until the next is set, as when a sensor is unplugged."""
        self._native.fail(reason)

    def write(self, value: object) -> Any:
        """Writes it as a master would: in range, through `write=`, and not against an interlock.

        Returns the value now held. Code that is older than a safe state cannot undo it, and gets
        `Cancelled`. Any code may write the safe value.
        """
        wanted = self._field.to_wire(value)
        is_safe = self._native.is_safe(wanted)
        try:
            held = self._write(wanted, is_safe)
        except Error:
            # The safe state may have begun meanwhile.
            if is_safe is False:
                self._overruling.check_switching_on()
            if not (is_safe and self._is_left_safe()):
                raise
            held = wanted
        return self._field.to_python(held)

    def _write(self, wanted: Plain, is_safe: bool | None) -> Plain:
        station = self._station()
        age = self._overruling.check_switching_on() if is_safe is False else 0
        with (
            _locks.paused(ends_when_safe=not is_safe),
            self._overruling.writing(self.name, wanted, is_safe),
        ):
            if is_safe:
                return station.write_safe_value(self.name, wanted).wait()
            return station.write(self.name, wanted, age).wait()

    def _is_left_safe(self) -> bool:
        """Whether the station was closed under this code, and wrote the safe values for that."""
        station = self._overruling.native
        if station is None or not self._overruling.was_cut_off():
            return False
        with _locks.paused(ends_when_safe=False):
            station.shut_down().wait()
        return True
