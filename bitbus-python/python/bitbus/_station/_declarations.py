"""The half of `Station` that declares its points, commands and interlocks."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar, overload

from .. import _locks, _native
from .._errors import NeverSent
from .._fields import FieldSpec, Names, kind_of, numbered
from .._locks import InstrumentLock
from .._process import _shutdown
from .._safety._cancellation import Canceller
from .._signature import CommandSpec, describe
from .._values import Duration, Plain, plain, seconds, seconds_or_none, whole_number
from ._handlers import MAX_APPLICATION_CODE, Function, check_callable
from ._point import Point

F = TypeVar("F", bound=Function)

_MAX_POINT_ADDRESS = 0x7FFF


class PointEntry(NamedTuple):
    point: Point
    read: Function | None
    write: Function | None
    lock: InstrumentLock
    has_safe_value: bool


class CommandEntry(NamedTuple):
    spec: CommandSpec
    function: Function
    lock: InstrumentLock


class NumberedCommandEntry(NamedTuple):
    is_query: bool
    function: Function
    lock: InstrumentLock


class EventEntry(NamedTuple):
    function: Function
    lock: InstrumentLock


class _Instrument(NamedTuple):
    named_by: object
    """What the user gave as `instrument=`. It is held so that no other object can get its `id`."""
    lock: InstrumentLock


class Declarations:
    """What a station has. Declaring anything while it runs raises `RuntimeError`."""

    def __init__(self) -> None:
        self._native: _native.Station | None = None
        """The native station, from a start until it has been closed."""
        self._canceller = Canceller()
        self._points: dict[str, PointEntry] = {}
        self._commands: dict[str, CommandEntry] = {}
        self._functions: dict[int, NumberedCommandEntry] = {}
        self._events: dict[str, EventEntry] = {}
        self._interlocks: list[SimpleNamespace] = []
        self._instruments: dict[object, _Instrument] = {}

    def point(
        self,
        name: str,
        value: object = float,
        *,
        unit: str = "",
        writable: bool = False,
        range: tuple[float, float] | None = None,
        description: str = "",
        read: Callable[[], object] | None = None,
        write: Callable[[Any], object] | None = None,
        instrument: object = None,
        period: Duration | None = None,
        safe: object = None,
        tolerance: float | None = None,
        plausible: tuple[float, float] | None = None,
        invalid: float | Iterable[float] | None = None,
        keep: bool = False,
        states: Names | None = None,
        bits: Names | None = None,
        address: int | None = None,
    ) -> Point:
        """Declares a named value.

        Args:
            value: Its first value, or just its type: a float, int, bool, str or Enum.
            range: The lowest and highest value that may be written.
            read: Gets the value from a driver whenever it is asked for. It may return text.
            write: Passes a value to a driver, and makes the point writable. With `read`, the value
                is then read back. `ValueError` and `Refused` refuse it, and after any other
                exception the outcome is unknown.
            instrument: Any object or name. Functions with the same one never overlap, and all
                that have none share one.
            period: The station calls `read` at this pace, and the master gets the latest value.
            safe: What is written when the station goes to its safe state.
            tolerance: How far the value that is read back may be from the one written.
            plausible: The lowest and highest reading that can be true. Any other fails the point.
            invalid: The numbers by which the instrument says that it has no reading.
            keep: The last value written outlasts a restart. It needs the station's `dir`.
            states: Names for an int's values, from 0 up or by number.
            bits: Names for an int's bits, likewise.
            address: A 15-bit address in the whole laboratory's one space.

        Raises:
            TypeError: An argument is of the wrong type, or a function takes the wrong arguments.
            ValueError: The name is taken, or the arguments do not fit together.
        """
        self._check_free("point", name, self._points)
        field = _field_for(name, value, states, bits)
        field.describe(unit, range, description)
        field.writable = writable or write is not None
        if address is not None:
            field.address = whole_number("address", address, 0, _MAX_POINT_ADDRESS)

        if read is not None:
            check_callable(f"read= of {name}", read, 0)
        if write is not None:
            check_callable(f"write= of {name}", write, 1)
        if read and writable and not write:
            raise ValueError(f"what is written to {name} would not reach its driver: add write=")

        has_safe_value = safe is not None
        safe_value = field.to_wire(safe) if has_safe_value else None
        if invalid is not None:
            field.mark_invalid(invalid)
        native = _native.Point(
            field,
            period=seconds_or_none(period),
            safe=safe_value,
            tolerance=tolerance,
            keep=keep,
            plausible=_plausible_range(name, plausible),
        )

        if has_safe_value:
            # Only the main thread can set handlers, and another thread may start the station.
            _shutdown.guard_signals()

        # A preset is shown, but it is no measurement, so an interlock does not trust it.
        has_first_value = value is not None and not isinstance(value, type)
        if has_first_value and read is None:
            native.preset(field.to_wire(value))

        point = Point(field, native, self._running, self._canceller)
        lock = self._lock_of(instrument)
        self._points[name] = PointEntry(point, read, write, lock, has_safe_value)
        return point

    @overload
    def command(
        self, function: F, /, *, name: str = "", query: bool = False, instrument: object = None
    ) -> F: ...

    @overload
    def command(
        self, /, *, name: str = "", query: bool = False, instrument: object = None
    ) -> Callable[[F], F]: ...

    def command(
        self,
        function: Function | None = None,
        /,
        *,
        name: str = "",
        query: bool = False,
        instrument: object = None,
    ) -> Function:
        """Declares a function as a named command, typed by its signature.

        Its docstring describes it and its arguments. It returns nothing, one value, or a
        NamedTuple, dataclass or TypedDict of several. To say no, it raises `Refused` before it
        writes anything. An exception after a write gives the safe state and an alarm.

        Args:
            name: In place of the function's own.
            query: It changes nothing, so a read-only station runs it.
            instrument: As for `point`.

        Raises:
            TypeError: An argument or a result has no type, or one that cannot be sent.
            ValueError: The name is taken or not allowed, or a default does not fit.
        """

        def declare(function: F) -> F:
            if not callable(function):
                raise TypeError(f"{function!r} is no function: for a name, write name={function!r}")
            spec = describe(function, name or getattr(function, "__name__", ""), query)
            self._check_free("command", spec.name, self._commands)
            _native.check_command(spec)
            self._commands[spec.name] = CommandEntry(spec, function, self._lock_of(instrument))
            return function

        return declare if function is None else declare(function)

    def on(
        self, function: int, *, query: bool = False, instrument: object = None
    ) -> Callable[[F], F]:
        """Declares the handler of a command by number, 1 to 223. It takes and returns bytes."""
        code = whole_number("function of your own", function, 1, MAX_APPLICATION_CODE)

        def declare(handler: F) -> F:
            self._check_free("function", code, self._functions)
            check_callable(f"the handler of function {code}", handler, 1)
            self._functions[code] = NumberedCommandEntry(query, handler, self._lock_of(instrument))
            return handler

        return declare

    def on_start(self, function: F) -> F:
        """Declares what a group's "start" does."""
        return self._on_event("start", function)

    def on_stop(self, function: F) -> F:
        """Declares what a group's "stop" does, after the safe state."""
        return self._on_event("stop", function)

    def on_reset(self, function: F) -> F:
        """Declares what is done when the master resets the station."""
        return self._on_event("reset", function)

    def interlock(
        self,
        point: Point | str,
        *,
        set: Mapping[Point, object] | Mapping[str, object],
        above: float | None = None,
        below: float | None = None,
        when: object = None,
        name: str | None = None,
        stale_after: Duration | None = None,
        ride_through: Duration = 0.0,
    ) -> None:
        """Sets points when another passes a limit, fails or goes stale, with no need of a master.

        It holds them until the command `reset_interlocks`. It is no substitute for hardware.

        Args:
            set: The points, and the values that it writes.
            when: Trips at this state or text, or when any of these bits is set.
            name: The point that shows its state. The default is POINT_interlock.
            stale_after: How long the input may go without a new value: by default 7 s, or three of
                its periods and 4 s. For one that is set only when it changes, give `math.inf`.
            ride_through: How long a failed input is tolerated. By default one failure trips.
        """
        self._check_not_running()

        outputs = []
        for output, value in set.items():
            outputs.append((_name(output), self._value_for(output, value)))

        interlock = SimpleNamespace(
            point=_name(point),
            name=name,
            above=above,
            below=below,
            when=None if when is None else self._value_for(point, when),
            stale_after=seconds_or_none(stale_after),
            ride_through=seconds(ride_through),
            set=outputs,
        )
        self._interlocks.append(interlock)

    def using(self, instrument: object = None) -> AbstractContextManager[None]:
        """Keeps handlers away from an instrument while your own `with` block calls its driver."""
        return _locks.using(self._lock_of(instrument))

    def _running(self) -> _native.Station:
        native = self._native
        if native is None:
            raise NeverSent("the station is not running: use `with station:` or station.start()")
        return native

    def _lock_of(self, instrument: object) -> InstrumentLock:
        # A name or a number counts by its value, and any other object by its identity. The tuple
        # tells an `id` from an instrument's number.
        key = instrument if isinstance(instrument, str | int) else (id(instrument),)
        known = self._instruments.get(key)
        if known is None:
            # If two threads get here at once, `setdefault` gives both the same lock.
            known = self._instruments.setdefault(key, _Instrument(instrument, InstrumentLock()))
        return known.lock

    def _on_event(self, event: str, function: F) -> F:
        self._check_free("handler for", event, self._events)
        check_callable(f"on_{event}", function, 0)
        self._events[event] = EventEntry(function, self._lock_of(None))
        return function

    def _value_for(self, point: Point | str, value: object) -> Plain:
        entry = self._points.get(_name(point))
        return entry.point._field.to_wire(value) if entry else plain(value)

    def _check_not_running(self) -> None:
        if self._native is not None:
            raise RuntimeError("the station is running: declare all before it starts, or close it")

    def _check_free(self, sort: str, name: object, taken: Mapping[Any, object]) -> None:
        self._check_not_running()
        if name in taken:
            raise ValueError(f"the station already has a {sort} {name!r}: give each its own")


def _name(point: Point | str) -> str:
    return point.name if isinstance(point, Point) else point


def _plausible_range(
    name: str, plausible: tuple[float, float] | None
) -> tuple[float, float] | None:
    if plausible is None:
        return None
    if not isinstance(plausible, tuple | list) or len(plausible) != 2:
        raise TypeError(f"plausible= of {name} must be a pair, as in (-40, 150)")

    low, high = plausible
    # Written so that a NaN fails too.
    if not low <= high:
        raise ValueError(f"plausible= of {name} must give the lower end first")
    return low, high


def _field_for(name: str, value: object, states: Names | None, bits: Names | None) -> FieldSpec:
    """The type of a point, from its first value or its Python type."""
    python_type: type
    if isinstance(value, type):
        python_type = value
    elif value is None:
        python_type = float
    else:
        python_type = type(value)

    field = FieldSpec(name=name, kind=kind_of(python_type) or "")
    if issubclass(python_type, enum.Enum):
        field.set_choices(python_type)
    elif states is not None:
        if field.kind != "boolean":
            field.kind = "integer"
        field.labels = numbered(states)
    elif bits is not None:
        field.kind = "bits"
        field.labels = numbered(bits)
    elif not field.kind:
        remedy = "write read= before a function" if callable(value) else "use a number, bool or str"
        raise TypeError(f"{name} cannot hold {value!r:.60}: {remedy}")
    return field
