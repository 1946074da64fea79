"""Users' values, times and addresses as the native module takes them, and its results."""

from __future__ import annotations

import enum
import math
import numbers
import operator
import os
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, TypeAlias

from ._native import parse_time

Plain: TypeAlias = bool | int | float | str
Duration: TypeAlias = float | str | timedelta
"""Seconds, a `timedelta`, or text such as "250ms"."""
Addresses: TypeAlias = int | str | Iterable[int]
"""One address, several, or text such as "1-10,27"."""
PathLike: TypeAlias = str | os.PathLike[str]
Bytes: TypeAlias = bytes | bytearray | memoryview


def plain(value: object) -> Plain:
    """A value as one of the four types that the native module takes, or else `TypeError`.

    It takes NumPy's scalars, decimals and enums too. An integer past 64 bits goes as text.
    """
    if type(value) is float or type(value) is bool or type(value) is str:
        return value
    if isinstance(value, enum.Enum):
        return plain(value.value) if isinstance(value.value, int) else value.name
    if isinstance(value, numbers.Integral):
        whole = int(value)
        return whole if -(2**63) <= whole < 2**63 else str(whole)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, numbers.Number) and hasattr(value, "__float__"):
        return float(value)
    # Only NumPy's own. A quantity with units has `item` too, and must not lose its unit unseen.
    if type(value).__module__ == "numpy" and getattr(value, "size", 0) == 1:
        return plain(value.item())  # type: ignore[attr-defined]
    raise TypeError(f"{value!r:.60} is no value: use a number, a bool or a str")


def for_json(value: object) -> Plain:
    """JSON has no infinity, so that goes as text, for the station to refuse."""
    known = plain(value)
    if isinstance(known, float) and not math.isfinite(known):
        return str(known)
    return known


def seconds(time: Duration) -> float:
    """Raises `ValueError` for a time that is negative, NaN or malformed."""
    if isinstance(time, str):
        return parse_time(time)
    count = time.total_seconds() if isinstance(time, timedelta) else float(time)
    if not count >= 0:
        raise ValueError(f"{time!r} is no time: give seconds from 0 up")
    return count


def seconds_or_none(time: Duration | None) -> float | None:
    return None if time is None else seconds(time)


def address_list(stations: Addresses) -> str:
    """The addresses as the text that the API takes, such as "1,2,27"."""
    if isinstance(stations, Iterable) and not isinstance(stations, str):
        return ",".join(str(station) for station in stations)
    return str(stations)


def as_bytes(content: Bytes) -> bytes:
    """Takes only what holds bytes, where `bytes(5)` would quietly give five zeros."""
    try:
        return memoryview(content).tobytes()
    except TypeError:
        raise TypeError(f"give bytes, not {type(content).__name__}") from None


def text_as_bytes(content: Bytes | str) -> bytes:
    return content.encode() if isinstance(content, str) else as_bytes(content)


def whole_number(what: str, number: int, low: int, high: int) -> int:
    """Raises `TypeError` unless it is an integer, and `ValueError` unless it is in the range."""
    whole = operator.index(number)
    if not low <= whole <= high:
        raise ValueError(f"{number} is no {what}: use {low} to {high}")
    return whole


def function_code(function: int) -> int:
    return whole_number("function", function, 0, 255)


def returned(results: dict[str, Any]) -> Any:
    """What a call gives for a command's results: `None`, the only one, or a dict of several."""
    if len(results) > 1:
        return results
    return next(iter(results.values()), None)
