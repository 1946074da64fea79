"""The history as a pandas DataFrame."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta, timezone
from typing import TYPE_CHECKING, TypeAlias

from .. import _native
from .._process import _descriptors
from .._values import Duration, PathLike, seconds_or_none
from ._api import Requests, with_query
from ._plans import Plan

if TYPE_CHECKING:
    import pandas

Moment: TypeAlias = datetime | date | Duration
"""A time, or how long ago. A `datetime` with no zone is local, and a text with none is UTC."""

# A column of the export, as in "27/current [A]".
_COLUMN_WITH_UNIT = re.compile(r"(.*) \[(.*)\]")
# A larger number of seconds is surely a Unix time.
_MAX_AGO = timedelta(days=40 * 365)


def read_history(
    dir: PathLike,
    *points: str,
    since: Moment | None = None,
    until: Moment | None = None,
    every: Duration | None = None,
    long: bool = False,
) -> pandas.DataFrame:
    """Like `Master.history`, from a master's directory. That master need not be running.

    Raises `FileNotFoundError` if the directory has no history.
    """
    _check(every, long)
    start = _as_text(since)
    end = _as_text(until)
    with _descriptors.opening():
        pending = _native.read_history(
            dir, points, since=start, until=end, wide=not long, every=seconds_or_none(every)
        )
    return _as_frame(pending.wait(), points, long)


def ask_for_history(
    requests: Requests,
    points: Sequence[str],
    since: Moment | None,
    until: Moment | None,
    every: Duration | None,
    long: bool,
) -> Plan[pandas.DataFrame]:
    _check(every, long)
    query = [
        ("format", "parquet"),
        ("shape", "long" if long else "wide"),
        ("every", seconds_or_none(every)),
        ("from", _as_text(since)),
        ("to", _as_text(until)),
    ]
    query += [("series", point) for point in points]
    parquet = yield from requests.fetch(with_query("history", query))
    return _as_frame(parquet, points, long)


def without_station(series: str) -> str:
    """The point's name in "27/current"."""
    _station, _slash, point = series.partition("/")
    return point


def _check(every: Duration | None, long: bool) -> None:
    if long and every is not None:
        raise ValueError("a long table has a row for each sample: leave out every= or long=")
    try:
        import pandas  # noqa: F401
        import pyarrow  # noqa: F401
    except ImportError as error:
        raise ImportError("the history needs the extra: pip install pandas pyarrow") from error


def _as_text(moment: Moment | None) -> str | None:
    if moment is None or isinstance(moment, str):
        return moment

    if isinstance(moment, datetime):
        exact = moment
    elif isinstance(moment, date):
        exact = datetime.combine(moment, time())
    else:
        ago = moment if isinstance(moment, timedelta) else timedelta(seconds=moment)
        if ago > _MAX_AGO:
            raise ValueError("a number is seconds ago: for a time, give a datetime")
        exact = datetime.now(timezone.utc) - ago
    return exact.astimezone(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def _as_frame(parquet: bytes, points: Sequence[str], long: bool) -> pandas.DataFrame:
    import pandas

    frame = pandas.read_parquet(io.BytesIO(parquet), engine="pyarrow")
    if long:
        return frame
    frame = frame.set_index("time")

    # The units move from the columns' names to `attrs`.
    asked_for = {without_station(point) for point in points}
    new_names = {}
    units = {}
    for column in frame.columns:
        match = _COLUMN_WITH_UNIT.fullmatch(column)
        # A point's own name may end in brackets.
        if match is None or without_station(column) in asked_for:
            continue
        name, unit = match.groups()
        # A point that has had two units has a column for each, and only one can take its name.
        if name not in units and name not in frame.columns:
            new_names[column] = name
            units[name] = unit

    frame = frame.rename(columns=new_names)
    frame.attrs["units"] = units
    return frame
