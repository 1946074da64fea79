"""A piece of code: one call of a handler, a thread, an asyncio task, or an executor's work."""

from __future__ import annotations

import contextlib
import sys
import threading
import weakref
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from .._errors import NeverSent, Refused
from .._values import Plain


@dataclass
class Standing:
    """Where a piece of code stands with one start of a station.

    Time is counted in the safe states that the station has begun.
    """

    start: object
    since: int
    """When the code began, or was last let go on."""
    told: int
    """When it last got `Cancelled`."""
    drives_outputs: bool = False
    """It has written a point that has a safe value."""
    values: dict[str, Plain] = field(default_factory=dict)
    """What it last wrote to each point."""


@dataclass
class Acts:
    """What a handler has done, together with the threads and tasks that it started."""

    last: str | None = None
    left_on: set[str] = field(default_factory=set)


@dataclass
class Code:
    standings: weakref.WeakKeyDictionary[Any, Standing] = field(
        default_factory=weakref.WeakKeyDictionary
    )
    acts: Acts = field(default_factory=Acts)
    is_making_safe: bool = False
    """It is part of a safe value's write, which its failure must not begin again and again."""

    @property
    def drives_outputs(self) -> bool:
        return any(standing.drives_outputs for standing in self.standings.values())


of_context: ContextVar[Code | None] = ContextVar("bitbus code", default=None)


def current() -> Code:
    if code := of_context.get():
        return code
    code = of_thread(threading.current_thread())
    if is_in_task():
        # A task that nobody saw begin is as old as its thread, but its writes are its own.
        standings = code.standings
        code = Code()
        for station, standing in standings.items():
            code.standings[station] = Standing(standing.start, standing.since, standing.told)
        of_context.set(code)
    return code


def of_thread(thread: threading.Thread) -> Code:
    code: Code = vars(thread).get("_bitbus_code") or give_thread(thread, Code())
    return code


def give_thread(thread: threading.Thread, code: Code) -> Code:
    vars(thread)["_bitbus_code"] = code
    return code


def is_in_task() -> bool:
    asyncio = sys.modules.get("asyncio")
    if asyncio is None or not hasattr(asyncio, "current_task"):
        return False
    return asyncio._get_running_loop() is not None and asyncio.current_task() is not None


@contextlib.contextmanager
def acting(what: str, is_unsafe: bool = False) -> Iterator[None]:
    """Notes a write, unless it is known to have done nothing."""
    acts = current().acts
    outcome: BaseException | None = None
    try:
        yield
    except BaseException as error:
        outcome = error
        raise
    finally:
        if not isinstance(outcome, Refused | NeverSent):
            acts.last = what
            if is_unsafe:
                acts.left_on.add(what)
            elif outcome is None:
                acts.left_on.discard(what)
