"""An activity is one call of a handler, a thread, an asyncio task, or an executor's work.

A handler's or a task's activity is in a context variable, and a thread's is on its `Thread`.
"""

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
class Stamp:
    """How old an activity is, for one station. Time is counted in that station's safe states."""

    native: object
    """The native station whose count this is. A `Station` has a new one each time it starts."""
    began_after: int
    """The count when the activity began, or was last allowed to go on."""
    notified_of: int
    """The count when it last got `Cancelled`. If the station's is higher, another one is due."""
    drives_outputs: bool = False
    """It has written a point that has a safe value."""
    written: dict[str, Plain] = field(default_factory=dict)
    """What it last wrote to each point, which an interlock may come to forbid."""


@dataclass
class Effects:
    """What a handler has written, together with the threads and tasks that it started.

    These decide what its exception means: a refusal if it has done nothing, and else a failure.
    """

    last_write: str | None = None
    left_on: set[str] = field(default_factory=set)
    """The points that it may have left at another value than their safe one."""


@dataclass
class Activity:
    """A piece of running code, which a safe state stops or spares as a whole."""

    stamps: weakref.WeakKeyDictionary[Any, Stamp] = field(default_factory=weakref.WeakKeyDictionary)
    """One for each station, by its `Canceller`."""
    effects: Effects = field(default_factory=Effects)
    is_making_safe: bool = False
    """It is part of a safe value's write. Its failure must not begin yet another safe state."""

    @property
    def drives_outputs(self) -> bool:
        return any(stamp.drives_outputs for stamp in self.stamps.values())


in_context: ContextVar[Activity | None] = ContextVar("bitbus activity", default=None)


def current() -> Activity:
    """The caller's activity. Code that has none yet gets one that is older than any safe state."""
    activity = in_context.get()
    if activity is not None:
        return activity

    thread_activity = of_thread(threading.current_thread())
    if not is_in_task():
        return thread_activity

    # A task that nobody saw begin is as old as its thread, but its writes are its own.
    activity = Activity()
    for canceller, stamp in thread_activity.stamps.items():
        activity.stamps[canceller] = Stamp(stamp.native, stamp.began_after, stamp.notified_of)
    in_context.set(activity)
    return activity


def of_thread(thread: threading.Thread) -> Activity:
    activity: Activity | None = vars(thread).get("_bitbus_activity")
    if activity is None:
        activity = Activity()
        assign_to_thread(thread, activity)
    return activity


def assign_to_thread(thread: threading.Thread, activity: Activity) -> None:
    vars(thread)["_bitbus_activity"] = activity


def is_in_task() -> bool:
    # Importing asyncio is slow, and a program that has not finished doing so has no tasks.
    asyncio = sys.modules.get("asyncio")
    if asyncio is None or not hasattr(asyncio, "current_task"):
        return False
    return asyncio._get_running_loop() is not None and asyncio.current_task() is not None


@contextlib.contextmanager
def noting_write(target: str, *, switches_on: bool = False) -> Iterator[None]:
    """Adds the write in the block to the caller's effects, unless it is known not to have run."""
    effects = current().effects
    failure: BaseException | None = None
    try:
        yield
    except BaseException as error:
        failure = error
        raise
    finally:
        if not isinstance(failure, Refused | NeverSent):
            effects.last_write = target
            if switches_on:
                effects.left_on.add(target)
            elif failure is None:
                effects.left_on.discard(target)
