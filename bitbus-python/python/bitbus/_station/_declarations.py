"""The half of a station that says what it has."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar, overload

from .. import _locks, _native
from .._errors import NeverSent
from .._fields import FieldSpec, Names, kind_of, numbered
from .._locks import Turn
from .._process import _shutdown
from .._safety._cancellation import Overruling
from .._signature import CommandSpec, describe
from .._values import Duration, Plain, plain, seconds, seconds_or_none, whole_number
from ._handlers import Function, check_callable
from ._point import Point

F = TypeVar("F", bound=Function)


class PointEntry(NamedTuple):
    point: Point
    read: Function | None
    write: Function | None
    turn: Turn
    has_safe_value: bool


class Declarations:
    """All of these come before the station starts."""

    def __init__(self) -> None:
        self._native: _native.Station | None = None
        self._overruling = Overruling()
        self._points: dict[str, PointEntry] = {}
        self._commands: dict[str, tuple[CommandSpec, Function, Turn]] = {}
        self._functions: dict[int, tuple[bool, Function, Turn]] = {}
        self._events: dict[str, tuple[Function, Turn]] = {}
        self._interlocks: list[SimpleNamespace] = []
        # With the object itself, so that its id stays its own.
        self._turns: dict[object, tuple[object, Turn]] = {}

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
        """
        self._check_free("point", name, self._points)
        field = _field_for(name, value, states, bits)
        field.describe(unit, range, description)
        field.writable = writable or write is not None
        field.address = None if address is None else whole_number("address", address, 0, 0x7FFF)
        for what, function, arguments in ("read=", read, 0), ("write=", write, 1):
            if function is not None:
                check_callable(f"{what} of {name}", function, arguments)
        if read and writable and not write:
            raise ValueError(f"what is written to {name} would not reach its driver: add write=")
        safe_value = None if safe is None else field.to_wire(safe)
        if invalid is not None:
            field.mark_invalid(invalid)
        native = _native.Point(
            field, seconds_or_none(period), safe_value, tolerance, keep, _ends(name, plausible)
        )
        point = Point(field, native, self._running, self._overruling)
        if safe is not None:
            # Now, since the station may be started by a thread that cannot.
            _shutdown.guard_signals()
        # An interlock must not trust a value that nobody has measured.
        if not isinstance(value, type) and value is not None and read is None:
            native.preset(field.to_wire(value))
        self._points[name] = PointEntry(
            point, read, write, self._turn(instrument), safe is not None
        )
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
        """

        def declare(function: F) -> F:
            if not callable(function):
                raise TypeError(f"{function!r} is no function: for a name, write name={function!r}")
            spec = describe(function, name or getattr(function, "__name__", ""), query)
            self._check_free("command", spec.name, self._commands)
            _native.check_command(spec)
            self._commands[spec.name] = spec, function, self._turn(instrument)
            return function

        return declare if function is None else declare(function)

    def on(
        self, function: int, *, query: bool = False, instrument: object = None
    ) -> Callable[[F], F]:
        """Declares the handler of a command by number, 1 to 223. It takes and returns bytes."""
        code = whole_number("function of your own", function, 1, 0xDF)

        def declare(handler: F) -> F:
            self._check_free("function", code, self._functions)
            check_callable(f"the handler of function {code}", handler, 1)
            self._functions[code] = query, handler, self._turn(instrument)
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
            ride_through: How long a failed input is borne. By default one failure trips.
        """
        self._check_free("interlock", None, {})
        self._interlocks.append(
            SimpleNamespace(
                point=_name(point),
                name=name,
                above=above,
                below=below,
                when=None if when is None else self._value_for(point, when),
                stale_after=seconds_or_none(stale_after),
                ride_through=seconds(ride_through),
                set=[(_name(it), self._value_for(it, value)) for it, value in set.items()],
            )
        )

    def using(self, instrument: object = None) -> AbstractContextManager[None]:
        """Keeps handlers away from an instrument while your own `with` block calls its driver."""
        return _locks.using(self._turn(instrument))

    def _running(self) -> _native.Station:
        if (native := self._native) is None:
            raise NeverSent("the station is not running: use `with station:` or station.start()")
        return native

    def _turn(self, instrument: object) -> Turn:
        key = instrument if isinstance(instrument, str | int) else (id(instrument),)
        return (self._turns.get(key) or self._turns.setdefault(key, (instrument, Turn())))[1]

    def _on_event(self, event: str, function: F) -> F:
        self._check_free("handler for", event, self._events)
        check_callable(f"on_{event}", function, 0)
        self._events[event] = function, self._turn(None)
        return function

    def _value_for(self, point: Point | str, value: object) -> Plain:
        entry = self._points.get(_name(point))
        return entry.point._field.to_wire(value) if entry else plain(value)

    def _check_free(self, sort: str, name: object, taken: Mapping[Any, object]) -> None:
        if self._native is not None:
            raise RuntimeError("the station is running: declare all before it starts, or close it")
        if name in taken:
            raise ValueError(f"the station already has a {sort} {name!r}: give each its own")


def _name(point: Point | str) -> str:
    return point.name if isinstance(point, Point) else point


def _ends(name: str, plausible: tuple[float, float] | None) -> tuple[float, float] | None:
    if plausible is None:
        return None
    if not isinstance(plausible, tuple | list) or len(plausible) != 2:
        raise TypeError(f"plausible= of {name} must be a pair, as in (-40, 150)")
    if not plausible[0] <= plausible[1]:
        raise ValueError(f"plausible= of {name} must give the lower end first")
    return plausible[0], plausible[1]


def _field_for(name: str, value: object, states: Names | None, bits: Names | None) -> FieldSpec:
    python_type = value if isinstance(value, type) else float if value is None else type(value)
    field = FieldSpec(name=name, kind=kind_of(python_type) or "")
    if issubclass(python_type, enum.Enum):
        field.offer(python_type)
    elif states is not None:
        field.kind = "boolean" if field.kind == "boolean" else "integer"
        field.labels = numbered(states)
    elif bits is not None:
        field.kind, field.labels = "bits", numbered(bits)
    elif not field.kind:
        mend = "write read= before a function" if callable(value) else "use a number, bool or str"
        raise TypeError(f"{name} cannot hold {value!r:.60}: {mend}")
    return field
