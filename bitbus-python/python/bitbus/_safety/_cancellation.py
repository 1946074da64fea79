"""Stops the code that the safe state or an interlock has overtaken.

Code that is older than a safe state gets `Cancelled` when it switches something on: at least once,
and for as long as the station bars it. If it drives outputs, it gets that from `station.sleep` too.
Only code that has never driven any, and answers a new request, is spared.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from .. import _locks, _native
from .._errors import Cancelled
from .._values import Plain
from . import _activity
from ._activity import Code, Standing

_SAFE_STATE = "the station went to its safe state"
_OVERTAKEN = (
    "code that drove outputs before the safe state was stopped as it switched on. "
    "If it waits for new tests, have it catch bitbus.Cancelled, or start a thread for each"
)
_CLOSED = "the station was closed"
_REMEDY = "To go on from Python, call station.reset_interlocks()"

_running: set[Overruling] = set()


class Overruling:
    """One for each station, through all of its starts."""

    def __init__(self) -> None:
        self.native: _native.Station | None = None
        """The latest start, even once it is closed."""
        self._at_start = 0
        self._writers: dict[str, Code] = {}

    def begin(self, native: _native.Station) -> None:
        self._at_start = native.safe_states()
        self.native = native
        _running.add(self)

    def end(self) -> None:
        _running.discard(self)

    def code_for(self, job: _native.Job, point: str = "") -> Code:
        """A handler is new code, unless it runs for a write by code of this process."""
        arrived = job.safe_states
        if arrived is not None and (writer := self._writers.get(point)):
            code = child_of(writer)
            code.acts = _activity.Acts()
            return code
        code = Code(is_making_safe=bool(point) and arrived is None)
        for station in _running.copy():
            if station is self and arrived is not None:
                code.standings[self] = Standing(self.native, arrived, arrived)
            else:
                code.standings[station] = station._fresh()
        return code

    def check_sleep(self) -> None:
        """Once for each cause, so that the code can wait while it tidies up."""
        if (native := self.native) is None:
            return
        standing = self._standing(_activity.current())
        now = native.safe_states()
        if standing.drives_outputs and standing.told != now:
            standing.told = now
            raise Cancelled(self._bar(standing) or _SAFE_STATE)
        for point, value in list(standing.values.items()):
            if reason := native.forbids(point, value):
                standing.values.clear()
                raise Cancelled(reason)

    def check_switching_on(self) -> int:
        """Returns the age of the code, by which the station decides again as it writes."""
        if (native := self.native) is None:
            return 0
        standing = self._standing(_activity.current())
        now = native.safe_states()
        if native.is_closed() and not standing.drives_outputs:
            return standing.since
        bar = self._bar(standing)
        job = _locks.running_job()
        is_overtaken = standing.told != now
        standing.told = now
        if bar or (job and job.went_safe):
            raise Cancelled(bar or _SAFE_STATE)
        if is_overtaken and not native.was_just_asked():
            raise Cancelled(_SAFE_STATE)
        # It is either a worker that has been given a new test, or an old test that has woken.
        if is_overtaken and standing.drives_outputs:
            native.warn_of_exception(_OVERTAKEN)
            raise Cancelled(_OVERTAKEN)
        standing.since = now
        return now

    @contextlib.contextmanager
    def writing(self, point: str, value: Plain, is_safe: bool | None) -> Iterator[None]:
        """`is_safe` is `None` for a point that has no safe value."""
        code = _activity.current()
        standing = self._standing(code)
        if is_safe is None:
            self._writers[point] = code
        else:
            standing.drives_outputs = True
        try:
            with _activity.acting(point, is_safe is False):
                yield
                standing.values[point] = value
        finally:
            if self._writers.get(point) is code:
                self._writers.pop(point, None)

    @contextlib.contextmanager
    def making_safe(self, native: _native.Station) -> Iterator[None]:
        """The code may go on after its own safe state, but that hides no other from it."""
        code = _activity.current()
        standing = self._standing(code)
        before = native.safe_states()
        is_up_to_date = standing.told == before and not self._bar(standing)
        standing.values.clear()
        try:
            yield
        finally:
            if native.safe_states() == before + 1:
                if is_up_to_date:
                    self._renew(standing, before, before + 1)
                elif standing.told == before:
                    standing.told = before + 1
        code.acts.left_on.clear()

    def was_cut_off(self) -> bool:
        """Whether other code has closed the station, with its safe state, while this drove it."""
        code = _activity.current()
        if self.native is None or code.is_making_safe:
            return False
        return self.native.closes_safe() and self._standing(code).drives_outputs

    def note_reset(self, safe_states: int) -> None:
        """A person has seen that many, and the code that says so goes on."""
        self._renew(self._standing(_activity.current()), safe_states, safe_states)

    def note_closing(self) -> None:
        """The code that closes the station need not be told of it."""
        _activity.current().standings.pop(self, None)

    def _renew(self, standing: Standing, before: int, now: int) -> None:
        standing.since = now
        standing.told = now
        job = _locks.running_job()
        if job and job.safe_states == before:
            job.renew(now)

    def _bar(self, standing: Standing) -> str | None:
        if self.native is None or self.native.is_closed():
            return _CLOSED
        reason = self.native.barred(standing.since)
        return reason and f"{reason}. {_REMEDY}"

    def _standing(self, code: Code) -> Standing:
        standing = code.standings.get(self)
        if standing is None or standing.start is not self.native:
            # It is older than this start. If it drove the last, it has still to hear of its end.
            was_cut_off = standing is not None and standing.drives_outputs
            told = -1 if was_cut_off else self._at_start
            standing = code.standings[self] = Standing(self.native, 0, told, was_cut_off)
        return standing

    def _fresh(self) -> Standing:
        now = self.native.safe_states() if self.native else 0
        return Standing(self.native, now, now)

    def _inherited(self, code: Code) -> Standing:
        """A test that has been stopped cannot go on in a new thread. Other code starts new code."""
        parent = self._standing(code)
        fresh = self._fresh()
        if self._bar(parent) or (parent.drives_outputs and parent.told != fresh.told):
            return Standing(parent.start, parent.since, parent.told, parent.drives_outputs)
        return fresh


def is_any_running() -> bool:
    return bool(_running)


def child_of(parent: Code) -> Code:
    child = Code(acts=parent.acts, is_making_safe=parent.is_making_safe)
    for station in _running.copy():
        child.standings[station] = station._inherited(parent)
    return child


def forget_parent() -> None:
    _running.clear()
