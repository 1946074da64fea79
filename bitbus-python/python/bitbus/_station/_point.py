"""A named value on a station."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _locks, _native
from .._errors import Error
from .._fields import FieldSpec
from .._safety._cancellation import Canceller
from .._values import Plain


class Point:
    """What `Station.point` gives."""

    def __init__(
        self,
        field: FieldSpec,
        native: _native.Point,
        station: Callable[[], _native.Station],
        canceller: Canceller,
    ) -> None:
        self._field = field
        self._native = native
        self._station = station
        self._canceller = canceller

    def __repr__(self) -> str:
        return f"<bitbus.Point {self.name} = {self.value!r} {self._field.unit}".rstrip() + ">"

    @property
    def name(self) -> str:
        """What the master calls it."""
        return self._field.name

    @property
    def value(self) -> Any:
        """The value last set, written or read, or `None` if there is none.

        Setting it reports a measurement, and calls no driver: for that, use `write`. A value of
        another type raises `ValueError`, and fails the point.
        """
        held = self._native.get()
        return None if held is None else self._field.to_python(held)

    @value.setter
    def value(self, value: Any) -> None:
        if value is None:
            self.fail("it was set to None")
            return

        measured = self._field.to_wire(value)
        reason = self._field.why_invalid(measured)
        if reason:
            self.fail(reason)
        else:
            self._native.set(measured)

    def fail(self, reason: str) -> None:
        """Says that there is no value until the next is set, as when a sensor is unplugged."""
        self._native.fail(reason)

    def write(self, value: object) -> Any:
        """Writes it as a master would: in range, through `write=`, and not against an interlock.

        Returns the value now held.

        Raises:
            Refused: The range, an interlock or the driver did not allow it.
            Unknown: The driver failed, and may have had the value.
            NeverSent: The station is not running.
            Cancelled: This code is older than a safe state, and the write would undo that. Any
                code may write the safe value.
        """
        wanted = self._field.to_wire(value)
        # `None` if the point has no safe value, so only `False` means that this switches on.
        is_safe = self._native.is_safe(wanted)
        try:
            held = self._write(wanted, is_safe)
        except Error:
            if is_safe is False:
                # If the cause is a safe state that began meanwhile, this raises `Cancelled`.
                self._canceller.check_switching_on()
            if not is_safe or not self._canceller.was_cut_off():
                raise
            # The station was closed under this code. Closing writes the safe value too.
            self._wait_until_closed()
            held = wanted
        return self._field.to_python(held)

    def _write(self, wanted: Plain, is_safe: bool | None) -> Plain:
        station = self._station()
        as_of = 0
        if is_safe is False:
            as_of = self._canceller.check_switching_on()

        with (
            _locks.released(ends_when_safe=not is_safe),
            self._canceller.writing(self.name, wanted, is_safe),
        ):
            if is_safe:
                return station.write_safe_value(self.name, wanted).wait()
            return station.write(self.name, wanted, as_of).wait()

    def _wait_until_closed(self) -> None:
        """Joins the shutdown that has begun. Raises `Unknown` if that leaves the bench unsafe."""
        station = self._canceller.native
        assert station is not None, "only a station that has been started can cut code off"
        with _locks.released(ends_when_safe=False):
            station.shut_down().wait()
