"""Decides when an activity gets `Cancelled`. The package's docstring has the idea.

To *switch on* is to write anything but its safe value to a point that has one. An activity that is
older than a safe state gets `Cancelled`:

- when it switches on: at least once, and for as long as the station bars it. The station does so
  until the master asks for something new, and after a failure also until a person has reset it;
- from `station.sleep`, once for each safe state, if it drives outputs.

One case is spared: an activity that has never driven an output, and switches on just after the
master has asked for something. That is a worker which was waiting for its first test.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from .. import _locks, _native
from .._errors import Cancelled
from .._values import Plain
from . import _activity
from ._activity import Activity, Effects, Stamp

_SAFE_STATE = "the station went to its safe state"
_OVERTAKEN = (
    "code that drove outputs before the safe state was stopped as it switched on. "
    "If it waits for new tests, have it catch bitbus.Cancelled, or start a thread for each"
)
_CLOSED = "the station was closed"
_REMEDY = "To go on from Python, call station.reset_interlocks()"

# As `Stamp.notified_of` it differs from every count, so a `Cancelled` is due.
_NEVER = -1

# The cancellers of the stations that are running.
_running: set[Canceller] = set()


class Canceller:
    """Stamps and judges activities for one `Station`, through all of its starts."""

    def __init__(self) -> None:
        self.native: _native.Station | None = None
        """The latest start, even once it is closed."""
        self._safe_states_at_start = 0
        self._writers: dict[str, Activity] = {}
        """Who is in `point.write` now, for each point that has no safe value."""

    def begin(self, native: _native.Station) -> None:
        self._safe_states_at_start = native.safe_states()
        self.native = native
        _running.add(self)

    def end(self) -> None:
        _running.discard(self)

    def activity_for(self, job: _native.Job, point: str = "") -> Activity:
        """The activity of a handler that is about to run. `point` is what the job writes."""
        at_arrival = job.safe_states

        # Old code must not switch on by way of another point's `write=`, so that inherits its age.
        writer = self._writers.get(point)
        if at_arrival is not None and writer is not None:
            activity = child_of(writer)
            activity.effects = Effects()
            return activity

        # Of all writes, only those that the station itself makes urgent carry no count.
        activity = Activity(is_making_safe=bool(point) and at_arrival is None)
        for canceller in _running.copy():
            if canceller is self and at_arrival is not None:
                activity.stamps[self] = Stamp(self.native, at_arrival, at_arrival)
            else:
                activity.stamps[canceller] = canceller._fresh_stamp()
        return activity

    def check_sleep(self) -> None:
        """Raises `Cancelled` once for each cause, so that the code may sleep while it cleans up."""
        native = self.native
        if native is None:
            return
        stamp = self._stamp_of(_activity.current())

        now = native.safe_states()
        if stamp.drives_outputs and stamp.notified_of != now:
            stamp.notified_of = now
            raise Cancelled(self._why_barred(stamp) or _SAFE_STATE)

        for point, value in list(stamp.written.items()):
            reason = native.forbids(point, value)
            if reason:
                stamp.written.clear()
                raise Cancelled(reason)

    def check_switching_on(self) -> int:
        """Raises `Cancelled` unless the caller may switch on.

        Returns the count at which it may. That goes with the write, since a safe state may begin
        before the station gets to it.
        """
        native = self.native
        if native is None:
            return 0
        stamp = self._stamp_of(_activity.current())
        now = native.safe_states()
        if native.is_closed() and not stamp.drives_outputs:
            # There is no test to stop. The write itself fails, as `NeverSent`.
            return stamp.began_after

        why_barred = self._why_barred(stamp)
        job = _locks.running_job()
        is_overtaken = stamp.notified_of != now
        stamp.notified_of = now

        if why_barred:
            raise Cancelled(why_barred)
        if job and job.went_safe:
            raise Cancelled(_SAFE_STATE)
        if is_overtaken and not native.was_just_asked():
            raise Cancelled(_SAFE_STATE)
        if is_overtaken and stamp.drives_outputs:
            # A worker that has been given a new test looks just like an old test that has woken.
            native.warn_of_exception(_OVERTAKEN)
            raise Cancelled(_OVERTAKEN)

        stamp.began_after = now
        return now

    @contextlib.contextmanager
    def writing(self, point: str, value: Plain, is_safe: bool | None) -> Iterator[None]:
        """Goes around `point.write`. `is_safe` is `None` for a point that has no safe value."""
        activity = _activity.current()
        stamp = self._stamp_of(activity)
        if is_safe is None:
            self._writers[point] = activity
        else:
            stamp.drives_outputs = True

        try:
            with _activity.noting_write(point, switches_on=is_safe is False):
                yield
                stamp.written[point] = value
        finally:
            if self._writers.get(point) is activity:
                self._writers.pop(point, None)

    @contextlib.contextmanager
    def making_safe(self, native: _native.Station) -> Iterator[None]:
        """Goes around `station.make_safe`, so that its caller is not stopped by its own request."""
        activity = _activity.current()
        stamp = self._stamp_of(activity)
        before = native.safe_states()
        was_up_to_date = stamp.notified_of == before and not self._why_barred(stamp)
        stamp.written.clear()

        try:
            yield
        finally:
            # If the count rose by more, another safe state came too, and that still stops it.
            if native.safe_states() == before + 1:
                if was_up_to_date:
                    self._renew(stamp, before, before + 1)
                elif stamp.notified_of == before:
                    stamp.notified_of = before + 1
        activity.effects.left_on.clear()

    def was_cut_off(self) -> bool:
        """Whether other code has closed the station, with its safe state, while this drove it."""
        activity = _activity.current()
        if self.native is None or activity.is_making_safe:
            return False
        return self.native.closes_safe() and self._stamp_of(activity).drives_outputs

    def note_reset(self, safe_states: int) -> None:
        """A person has looked at the bench after that many safe states. The caller may go on."""
        stamp = self._stamp_of(_activity.current())
        self._renew(stamp, safe_states, safe_states)

    def note_closing(self) -> None:
        """The activity that closes the station gets no `Cancelled` for that."""
        _activity.current().stamps.pop(self, None)

    def _renew(self, stamp: Stamp, before: int, now: int) -> None:
        """Makes the caller as young as `now`, and its job too if that was as young as `before`."""
        stamp.began_after = now
        stamp.notified_of = now

        job = _locks.running_job()
        if job and job.safe_states == before:
            job.renew(now)

    def _why_barred(self, stamp: Stamp) -> str | None:
        if self.native is None or self.native.is_closed():
            return _CLOSED
        reason = self.native.lockout(stamp.began_after)
        return f"{reason}. {_REMEDY}" if reason else None

    def _stamp_of(self, activity: Activity) -> Stamp:
        stamp = activity.stamps.get(self)
        if stamp is not None and stamp.native is self.native:
            return stamp

        # It is older than this start. If it drove the last one, it has yet to hear of its end.
        drove_outputs = stamp is not None and stamp.drives_outputs
        notified_of = _NEVER if drove_outputs else self._safe_states_at_start
        stamp = Stamp(self.native, 0, notified_of, drove_outputs)
        activity.stamps[self] = stamp
        return stamp

    def _fresh_stamp(self) -> Stamp:
        now = self.native.safe_states() if self.native else 0
        return Stamp(self.native, now, now)

    def _stamp_for_child(self, parent: Activity) -> Stamp:
        """A test that has been stopped cannot go on in a new thread. Other code starts new code."""
        old = self._stamp_of(parent)
        fresh = self._fresh_stamp()
        is_overtaken_test = old.drives_outputs and old.notified_of != fresh.notified_of
        if is_overtaken_test or self._why_barred(old):
            return Stamp(old.native, old.began_after, old.notified_of, old.drives_outputs)
        return fresh


def is_any_running() -> bool:
    return bool(_running)


def child_of(parent: Activity) -> Activity:
    """The activity of a thread, a task or an executor's work that `parent` starts."""
    child = Activity(effects=parent.effects, is_making_safe=parent.is_making_safe)
    for canceller in _running.copy():
        child.stamps[canceller] = canceller._stamp_for_child(parent)
    return child


def forget_parent() -> None:
    """For a forked child, in which no station runs."""
    _running.clear()
