"""Tells the running stations of exceptions that the program has not caught."""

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
from ._activity import Code

log = logging.getLogger("bitbus.station")


class Listener(NamedTuple):
    part_failed: Callable[[str], None]
    """Is given the failure in words."""
    script_ends: Callable[[BaseException], None]
    interrupted: Callable[[], None]


_listeners: dict[object, Listener] = {}
_hooks: list[object] = []


def listen(station: object, listener: Listener) -> None:
    """The hooks call those that were there, and are set again if the program has replaced them."""
    _listeners[station] = listener
    if threading.excepthook not in _hooks:
        threading.excepthook = _thread_hook(threading.excepthook)
    if sys.excepthook not in _hooks:
        sys.excepthook = _script_hook(sys.excepthook)
    _hooks[:] = threading.excepthook, sys.excepthook
    logging.getLogger("asyncio").addFilter(_hear_asyncio)


def stop_listening(station: object) -> None:
    _listeners.pop(station, None)


def forget_parent() -> None:
    _listeners.clear()


def is_failure(error: BaseException | None) -> bool:
    deliberate = SystemExit | KeyboardInterrupt | GeneratorExit | Cancelled | None
    return not isinstance(error, deliberate) and type(error).__name__ != "CancelledError"


def _is_failed_exit(error: BaseException | None) -> bool:
    """`sys.exit("why")`, which outside the main thread ends only its own code, and silently."""
    return isinstance(error, SystemExit) and error.code not in (None, 0) and not _signals.ending


def describe(who: str, error: BaseException) -> str:
    """The text comes last, since it may be cut."""
    text = type(error).__name__
    with contextlib.suppress(Exception):
        text = f"{text}: {without_outcome(str(error))}".removesuffix(": ")
    verb = "was stopped" if isinstance(error, Cancelled) else "failed"
    words = f"{who} {verb}{_place(error)} with {text}"
    return one_line(words.encode(errors="replace").decode())


def without_outcome(text: str) -> str:
    return text.removeprefix("refused: ").removeprefix("outcome unknown: ")


def report_held_up(error: BaseException) -> None:
    """`error` waits for an executor that runs a test, and would be seen only when that ends."""
    if is_failure(error):
        _report("the script", error, _activity.current())
    elif not isinstance(error, Cancelled):
        for listener in list(_listeners.values()):
            listener.interrupted()


def report_unseen(who: str, error: BaseException, code: Code) -> None:
    """For an exception that Python itself would not show."""
    if isinstance(error, Cancelled):
        _say_stopped(who, error)
    elif (is_failure(error) or _is_failed_exit(error)) and _listeners:
        _report(who, error, code)
        log.error("%s failed, and nothing has asked for its result", who, exc_info=error)


def _report(who: str, error: BaseException, code: Code | None) -> None:
    if (is_failure(error) or _is_failed_exit(error)) and not (code and code.is_making_safe):
        for listener in list(_listeners.values()):
            listener.part_failed(describe(who, error))


def _say_stopped(who: str, error: BaseException) -> None:
    log.warning("%s was stopped: %s", who, error)


def _place(error: BaseException) -> str:
    """The innermost line of the program's own, if it has one."""
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    libraries.append(os.path.dirname(os.path.dirname(__file__)))
    frames = traceback.walk_tb(error.__traceback__)
    places = [(frame.f_code.co_filename, line) for frame, line in frames]
    own = [place for place in places if not place[0].startswith(tuple(libraries))]
    if not places:
        return ""
    file, line = (own or places)[-1]
    return f" at {os.path.basename(file)}:{line}"


def _thread_hook(earlier: Callable[[Any], object]) -> Callable[[Any], None]:
    def hook(failure: Any) -> None:
        thread = failure.thread or threading.current_thread()
        who = f"the thread {thread.name}"
        if isinstance(failure.exc_value, Cancelled):
            _say_stopped(who, failure.exc_value)
            return
        if hook in _hooks:
            _report(who, failure.exc_value, _activity.of_thread(thread))
        earlier(failure)

    return hook


def _script_hook(earlier: Callable[..., object]) -> Callable[..., None]:
    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        if hook in _hooks and not _main_thread.is_interactive():
            if _main_thread.is_ended_by(error):
                for listener in list(_listeners.values()):
                    listener.script_ends(error)
            else:
                # As in a slot of Qt's, or under `python -i`.
                _report("the script", error, None)
        if isinstance(error, Cancelled):
            _say_stopped("the script", error)
        else:
            earlier(kind, error, trace)

    return hook


def _is_uncaught(message: str, error: BaseException) -> bool:
    if message.startswith("Future exception was never retrieved"):
        # Libraries drop failed futures as a matter of course. Only an executor's ran any code.
        trace = error.__traceback__
        return trace is not None and "concurrent" in trace.tb_frame.f_globals.get("__name__", "")
    return message.startswith(("Task exception was never retrieved", "Exception in callback"))


def _hear_asyncio(record: logging.LogRecord) -> bool:
    """asyncio has no hook but its log, for a task that is dropped and for a callback."""
    error = record.exc_info[1] if record.exc_info else None
    if error is None or not _is_uncaught(str(record.msg), error):
        return True
    if isinstance(error, Cancelled):
        _say_stopped("an asyncio task", error)
        return False
    _report("an asyncio task", error, _activity.of_context.get())
    return True
