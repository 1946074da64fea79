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

from ._names import SETPOINT, key_of, names_of
from ._records import Variable, declaration

T = TypeVar("T")

log = logging.getLogger("bitbus.epics")

_GLANCE = 0.1
# Stations often come together, and one restart serves them all.
_SETTLING = 2.0


def serve(master: Master, prefix: str, writes: bool) -> None:
    """Returns when a point appears or changes, which takes other records."""
    points = _first_points(master)
    names, variables = names_of(points, master.stations(), prefix), {}
    for point in points:
        name, station = names[key_of(point)], master.station(f"{point.line}:{point.station}")
        write = functools.partial(station.write, point.name) if writes and point.writable else None
        variables[key_of(point)] = Variable(name, point, write)
        print(name, *([name + SETPOINT] if write else []))
    builder.LoadDatabase()
    # No record has a callback to dispatch.
    softioc.iocInit(lambda *_, **__: None)
    readings, alarms, end = master.subscribe(), master.subscribe_alarms(), math.inf
    log.info("serving %d points", len(variables))
    while time.monotonic() < end:
        for point in _news(readings, _GLANCE):
            variable = variables.get(key_of(point))
            if variable and declaration(variable.point) == declaration(point):
                variable.show(point)
            else:
                end = min(end, time.monotonic() + _SETTLING)
        for alarm in _news(alarms, 0):
            if variable := variables.get(key_of(alarm)):
                variable.note(alarm)


def _news(subscription: Subscription[T], wait: float) -> Iterator[T]:
    """What comes within a glance, so that neither stream starves the other."""
    end = time.monotonic() + _GLANCE
    try:
        while time.monotonic() < end:
            yield subscription.get(wait)
    except TimeoutError:
        return


def _first_points(master: Master) -> list[Reading]:
    told = ""
    while True:
        try:
            if points := master.points():
                return points
            reason = "the master has no points yet"
        except Error as error:
            reason = str(error)
        if reason != told:
            log.warning("waiting: %s", told := reason)
        time.sleep(1)
