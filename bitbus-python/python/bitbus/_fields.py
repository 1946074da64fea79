"""The type of a point, an argument or a result."""

from __future__ import annotations

import enum
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ._values import Plain, plain

Names: TypeAlias = Iterable[str] | Mapping[int, str]

_MAX_TEXT_BYTES = 255
_ELLIPSIS = b"..."
# A number that means "no reading" may have been scaled, or have been a 32-bit float.
_INVALID_TOLERANCE = 1e-7


@dataclass(frozen=True, kw_only=True)
class Field:
    """Describes a command's argument or result: `amps: Annotated[float, Field(unit="A")]`."""

    unit: str = ""
    range: tuple[float, float] | None = None
    description: str = ""


@dataclass(kw_only=True)
class FieldSpec:
    """The type of one point, argument or result. The native module reads these attributes."""

    name: str
    kind: str
    unit: str = ""
    description: str = ""
    writable: bool = False
    range: tuple[Plain, Plain] | None = None
    labels: list[tuple[int, str]] = field(default_factory=list)
    address: int | None = None
    choices: dict[int, Any] = field(default_factory=dict)
    """What each state is in Python, where that is not its number."""
    invalid: tuple[float, ...] = ()
    """The numbers by which the instrument says that it has no reading."""

    def describe(self, unit: str, range: Iterable[float] | None, description: str) -> None:
        self.unit = unit
        self.description = one_line(description)
        if range is None:
            return
        if not isinstance(range, tuple | list) or len(range) != 2:
            raise TypeError(f"the range of {self.name} must be a pair, as in (0, 5)")
        low, high = range
        self.range = (plain(low), plain(high))

    def set_choices(self, choices: Iterable[Any]) -> None:
        """Makes it an integer whose states are an enum's members, or texts."""
        members = list(choices)
        values: list[Any] = [getattr(member, "value", None) for member in members]
        if all(type(value) is int for value in values):
            self.choices = dict(zip(values, members, strict=True))
        else:
            self.choices = dict(enumerate(members))

        self.kind = "integer"
        self.labels = []
        for number, member in self.choices.items():
            self.labels.append((number, getattr(member, "name", str(member))))

    def mark_invalid(self, marks: float | Iterable[float]) -> None:
        listed = list(marks) if isinstance(marks, Iterable) else [marks]
        if self.kind == "text" or not all(isinstance(mark, numbers.Real) for mark in listed):
            raise TypeError(f"invalid= of {self.name} is for numbers, as in invalid=[-3276.8]")
        self.invalid = tuple(map(float, listed))

    def why_invalid(self, value: Plain) -> str | None:
        """The reason to fail the point, if `value` is one of the `invalid` numbers."""
        if not self.invalid:
            return None
        try:
            number = float(value)
        except (OverflowError, ValueError):
            return None

        tolerance = _INVALID_TOLERANCE if self.kind == "float" else 0.0
        if any(math.isclose(number, mark, rel_tol=tolerance) for mark in self.invalid):
            return f"the instrument gives {number:g}, which means that it has no reading"
        return None

    def to_python(self, value: Plain) -> Any:
        return self.choices.get(value, value) if type(value) is int else value

    def to_wire(self, value: object) -> Plain:
        if self.choices:
            for number, choice in self.choices.items():
                # The types must match too, since `True == 1`.
                if type(choice) is type(value) and choice == value:
                    return number
        if (self.choices or self.kind == "text") and isinstance(value, enum.Enum):
            return value.name
        return plain(value)


def kind_of(python_type: type) -> str | None:
    """The kind of point that holds values of this type, if any does."""
    # NumPy's bool is no subclass of Python's.
    if issubclass(python_type, bool) or python_type.__name__ in ("bool", "bool_"):
        return "boolean"
    if issubclass(python_type, numbers.Integral):
        return "integer"
    if issubclass(python_type, numbers.Number):
        return "float"
    return "text" if issubclass(python_type, str) else None


def numbered(names: Names) -> list[tuple[int, str]]:
    """An empty name skips a number."""
    if isinstance(names, str):
        raise TypeError(f"give a list of names, not {names!r}")
    pairs = names.items() if isinstance(names, Mapping) else enumerate(names)
    return [(number, name) for number, name in pairs if name]


def one_line(text: str) -> str:
    """The text as one line that fits a message. A longer one is cut, between two characters."""
    line = re.sub(r"\s+", " ", text).strip().encode()
    if len(line) > _MAX_TEXT_BYTES:
        line = line[: _MAX_TEXT_BYTES - len(_ELLIPSIS)] + _ELLIPSIS
    return line.decode(errors="ignore")
