"""Keeps the records equal to the master's points."""

from __future__ import annotations

import functools
import logging
import math
import time
from collections.abc import Iterator
from typing import TypeVar

from softioc import builder, softioc

from bitbus import Error, Master, Reading, Subscription

from ._names import SETPOINT, Key, key_of, names_of
from ._records import Variable, declaration

T = TypeVar("T")

log = logging.getLogger("bitbus.epics")

# How long one subscription is read before the other is, so that neither starves.
_TIME_SLICE = 0.1
# Stations often come together, and after this delay one restart serves them all.
_RESTART_DELAY = 2.0
_RETRY_INTERVAL = 1.0


def serve(master: Master, prefix: str, *, allows_writes: bool) -> None:
    """Runs the IOC. Returns when a point has appeared or changed, which needs other records."""
    variables = _make_variables(master, prefix, allows_writes)
    builder.LoadDatabase()
    # Its argument dispatches the records' callbacks, and none has any.
    softioc.iocInit(lambda *_, **__: None)

    readings = master.subscribe()
    alarms = master.subscribe_alarms()
    log.info("serving %d points", len(variables))

    restart_at = math.inf
    while time.monotonic() < restart_at:
        for point in _read_for_a_slice(readings, timeout=_TIME_SLICE):
            variable = variables.get(key_of(point))
            if variable and declaration(variable.point) == declaration(point):
                variable.show(point)
            else:
                restart_at = min(restart_at, time.monotonic() + _RESTART_DELAY)

        for alarm in _read_for_a_slice(alarms, timeout=0):
            variable = variables.get(key_of(alarm))
            if variable:
                variable.show_alarm(alarm)


def _make_variables(master: Master, prefix: str, allows_writes: bool) -> dict[Key, Variable]:
    """Makes the records for the points that the master has now, and prints their names."""
    points = _wait_for_points(master)
    names = names_of(points, master.stations(), prefix)

    variables = {}
    for point in points:
        name = names[key_of(point)]
        if allows_writes and point.writable:
            station = master.station(f"{point.line}:{point.station}")
            write = functools.partial(station.write, point.name)
            variables[key_of(point)] = Variable(name, point, write)
            print(name, name + SETPOINT)
        else:
            variables[key_of(point)] = Variable(name, point, write=None)
            print(name)
    return variables


def _read_for_a_slice(subscription: Subscription[T], timeout: float) -> Iterator[T]:
    """What comes within one time slice. It ends early if nothing comes for `timeout`."""
    deadline = time.monotonic() + _TIME_SLICE
    try:
        while time.monotonic() < deadline:
            yield subscription.get(timeout)
    except TimeoutError:
        return


def _wait_for_points(master: Master) -> list[Reading]:
    logged_reason = ""
    while True:
        try:
            points = master.points()
        except Error as error:
            reason = str(error)
        else:
            if points:
                return points
            reason = "the master has no points yet"

        if reason != logged_reason:
            log.warning("waiting: %s", reason)
            logged_reason = reason
        time.sleep(_RETRY_INTERVAL)
