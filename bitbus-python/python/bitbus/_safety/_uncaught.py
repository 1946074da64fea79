"""Tells the running stations of exceptions that the program has not caught.

They arrive by `sys.excepthook`, by `threading.excepthook`, by a filter on asyncio's log, and from
`_spawning`. A `Cancelled` is no failure: it is logged as one line, with no traceback.
"""

from __future__ import annotations

import contextlib
import logging
import os
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable
from types import TracebackType
from typing import Any, NamedTuple

from .._errors import Cancelled
from .._fields import one_line
from .._process import _main_thread, _signals
from . import _activity
from ._activity import Activity

log = logging.getLogger("bitbus.station")


class Listener(NamedTuple):
    """How a station is told."""

    part_failed: Callable[[str], None]
    """A thread or a task has failed, and the program goes on. It is given the failure in words."""
    script_ends: Callable[[BaseException], None]
    """This exception ends the program."""
    interrupted: Callable[[], None]
    """Ctrl-C or `sys.exit` would end the program, but has to wait for an executor's work."""


_listeners: dict[object, Listener] = {}
# Our newest two hooks. An older one may still be called by a hook of the program's that wraps it.
# It then only passes the exception on, so that nothing is reported twice.
_active_hooks: list[object] = []


def listen(station: object, listener: Listener) -> None:
    """Sets the hooks, unless they are in place. Each calls the one that was there before it."""
    _listeners[station] = listener

    if threading.excepthook not in _active_hooks:
        threading.excepthook = _thread_hook(threading.excepthook)
    if sys.excepthook not in _active_hooks:
        sys.excepthook = _script_hook(sys.excepthook)
    _active_hooks[:] = [threading.excepthook, sys.excepthook]

    logging.getLogger("asyncio").addFilter(_filter_asyncio_log)


def stop_listening(station: object) -> None:
    _listeners.pop(station, None)


def forget_parent() -> None:
    _listeners.clear()


def is_failure(error: BaseException | None) -> bool:
    """False for the exceptions by which code is ended on purpose."""
    deliberate = SystemExit | KeyboardInterrupt | GeneratorExit | Cancelled | None
    return not isinstance(error, deliberate) and type(error).__name__ != "CancelledError"


def _is_failed_exit(error: BaseException | None) -> bool:
    """`sys.exit("why")`, which outside the main thread ends only its own code, and silently."""
    return isinstance(error, SystemExit) and error.code not in (None, 0) and not _signals.ending


def describe(who: str, error: BaseException) -> str:
    """The failure as one line for an alarm. The exception's text is last, since it may be cut."""
    text = type(error).__name__
    with contextlib.suppress(Exception):
        text = f"{text}: {without_outcome(str(error))}".removesuffix(": ")

    verb = "was stopped" if isinstance(error, Cancelled) else "failed"
    words = f"{who} {verb}{_place(error)} with {text}"
    return one_line(words.encode(errors="replace").decode())


def without_outcome(text: str) -> str:
    """Takes off the prefix of one of our own exceptions, since the master adds its own."""
    return text.removeprefix("refused: ").removeprefix("outcome unknown: ")


def report_held_up(error: BaseException) -> None:
    """`error` waits for an executor that runs a test, and would be seen only when that ends."""
    if is_failure(error):
        _report("the script", error, _activity.current())
    elif not isinstance(error, Cancelled):
        for listener in list(_listeners.values()):
            listener.interrupted()


def report_unseen(who: str, error: BaseException, activity: Activity) -> None:
    """For an exception that Python itself would not show."""
    if isinstance(error, Cancelled):
        _say_stopped(who, error)
    elif (is_failure(error) or _is_failed_exit(error)) and _listeners:
        _report(who, error, activity)
        log.error("%s failed, and nothing has asked for its result", who, exc_info=error)


def _report(who: str, error: BaseException, activity: Activity | None) -> None:
    if not (is_failure(error) or _is_failed_exit(error)):
        return
    if activity and activity.is_making_safe:
        return
    for listener in list(_listeners.values()):
        listener.part_failed(describe(who, error))


def _say_stopped(who: str, error: BaseException) -> None:
    log.warning("%s was stopped: %s", who, error)


def _place(error: BaseException) -> str:
    """Where it was raised, as in " at test.py:12". A line of the program's own is preferred."""
    frames = traceback.walk_tb(error.__traceback__)
    places = [(frame.f_code.co_filename, line) for frame, line in frames]
    if not places:
        return ""

    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    this_package = os.path.dirname(os.path.dirname(__file__))
    not_own = (*libraries, this_package)
    own_places = [(file, line) for file, line in places if not file.startswith(not_own)]

    file, line = (own_places or places)[-1]
    return f" at {os.path.basename(file)}:{line}"


def _thread_hook(earlier: Callable[[Any], object]) -> Callable[[Any], None]:
    def hook(failure: Any) -> None:
        thread = failure.thread or threading.current_thread()
        who = f"the thread {thread.name}"
        if isinstance(failure.exc_value, Cancelled):
            _say_stopped(who, failure.exc_value)
            return
        if hook in _active_hooks:
            _report(who, failure.exc_value, _activity.of_thread(thread))
        earlier(failure)

    return hook


def _script_hook(earlier: Callable[..., object]) -> Callable[..., None]:
    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if hook in _active_hooks and not _main_thread.is_interactive():
            if _main_thread.is_ended_by(error):
                for listener in list(_listeners.values()):
                    listener.script_ends(error)
            else:
                # The program goes on, as after a slot of Qt's, or under `python -i`.
                _report("the script", error, None)

        if isinstance(error, Cancelled):
            _say_stopped("the script", error)
        else:
            earlier(kind, error, trace)

    return hook


def _is_uncaught(message: str, error: BaseException) -> bool:
    """Whether this message of asyncio's is about code that failed with nobody to catch it."""
    if message.startswith("Future exception was never retrieved"):
        # Libraries drop failed futures as a matter of course. Only an executor's ran any code.
        trace = error.__traceback__
        return trace is not None and "concurrent" in trace.tb_frame.f_globals.get("__name__", "")
    return message.startswith(("Task exception was never retrieved", "Exception in callback"))


def _filter_asyncio_log(record: logging.LogRecord) -> bool:
    """For a dropped task or a callback, asyncio has no hook but its log. False drops the line."""
    error = record.exc_info[1] if record.exc_info else None
    if error is None or not _is_uncaught(str(record.msg), error):
        return True
    if isinstance(error, Cancelled):
        _say_stopped("an asyncio task", error)
        return False
    _report("an asyncio task", error, _activity.in_context.get())
    return True
