"""Tells the code that switched something on when the station has switched it off again."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field

from . import _native, _turns
from ._errors import Cancelled
from ._values import Plain

SAFE_STATE = "the station went to its safe state"


@dataclass
class Writes:
    """What one handler or thread last wrote to each of a station's points."""

    values: dict[str, Plain] = field(default_factory=dict)
    switched_on: dict[str, int] = field(default_factory=dict)
    """For a value that is not the safe one: how many safe states had begun by then."""

    def note(self, point: str, value: Plain, is_unsafe: bool, safe_states: int) -> None:
        self.values[point] = value
        self.switched_on.pop(point, None)
        if is_unsafe:
            self.switched_on[point] = safe_states

    def check_safe_state(self, station: _native.Station) -> None:
        if any(count != station.safe_states() for count in self.switched_on.values()):
            self._cancel(SAFE_STATE)

    def check(self, station: _native.Station) -> None:
        self.check_safe_state(station)
        for point, value in list(self.values.items()):
            if reason := station.forbids(point, value):
                self._cancel(reason)

    def forget(self) -> None:
        self.values.clear()
        self.switched_on.clear()

    def _cancel(self, reason: str) -> None:
        """Once, so that a person at a prompt can go on."""
        self.forget()
        raise Cancelled(reason)


_thread = threading.local()


def writes_to(station: _native.Station) -> Writes:
    holder = _turns.holder.get()
    notes = holder.notes if holder and holder.job else vars(_thread).setdefault("notes", {})
    # The station of an earlier start says nothing of this one.
    for ended in [it for it in notes if it is not station and it.is_closed()]:
        del notes[ended]
    found: Writes = notes.setdefault(station, Writes())
    return found
