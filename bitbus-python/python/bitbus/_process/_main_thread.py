"""How the main thread has ended, and which threads carry the program on after it."""

from __future__ import annotations

import concurrent.futures.thread as executors
import dis
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

_POLL_INTERVAL = 0.02

# Python has no hook for `sys.exit`. This frame's last instruction tells it from the script's end.
_script: FrameType | None = None


def watch() -> None:
    global _script
    _script = _outermost(sys._current_frames().get(threading.main_thread().ident or 0)) or _script


def is_interactive() -> bool:
    """A prompt or a notebook, where an exception ends only what was just typed."""
    return hasattr(sys, "ps1")


def is_ended_by(error: BaseException) -> bool:
    """Whether `error` has passed through the whole script."""
    is_through = error.__traceback__ is not None and error.__traceback__.tb_frame is _script
    return is_through and not is_interactive() and not sys.flags.inspect


def ran_to_its_end() -> bool:
    """False after `sys.exit` or an exception, and when a person leaves the prompt."""
    if is_interactive():
        return False
    # A process of `multiprocessing` runs the exit's hooks from within the script.
    if _script is None or _script is _outermost(sys._getframe()):
        return True
    return dis.opname[_script.f_code.co_code[_script.f_lasti]].startswith("RETURN_")


def before_threads_are_joined(hook: Callable[[], None]) -> None:
    """It runs before the executors' own hook, after which they take no more work from a driver."""
    threading._register_atexit(hook)  # type: ignore[attr-defined]


def after_the_other_threads(action: Callable[[], None], or_once: Callable[[], bool]) -> None:
    """Calls `action` once only idle executors are left, and keeps those open until then."""
    idle: set[threading.Thread] = set()
    if not _has_busy_threads(idle):
        action()
        return

    def wait_and_act() -> None:
        while _has_busy_threads(idle) and not or_once():
            time.sleep(_POLL_INTERVAL)
        action()

    def in_the_background() -> None:
        try:
            wait_and_act()
        finally:
            executors._python_exit()

    try:
        # Not in this thread, since another may be waiting for it to end.
        threading.Thread(target=in_the_background, name="bitbus exit").start()
    except RuntimeError:
        # Python 3.12 starts no thread during the exit.
        wait_and_act()
        return
    hooks = getattr(threading, "_threading_atexits", [])
    for index, hook in enumerate(hooks):
        if _calls(hook, executors._python_exit):
            hooks[index] = lambda: None


def _has_busy_threads(idle: set[threading.Thread]) -> bool:
    """A worker that was once `idle` has done the script's work, and now has only a driver's."""
    frames = sys._current_frames()
    ours = threading.main_thread(), threading.current_thread()
    is_any_busy = False
    for thread in threading.enumerate():
        if thread.daemon or thread in ours or thread in idle:
            continue
        frame = frames.get(thread.ident or 0)
        work: Any = executors._threads_queues.get(thread)
        if frame and frame.f_code is executors._worker.__code__ and (not work or work.empty()):
            idle.add(thread)
        elif not type(thread).__module__.startswith("concurrent.futures"):
            is_any_busy = True
    return is_any_busy


def _calls(hook: Any, function: object) -> bool:
    """`threading` wraps a hook in a partial or in a closure, by its version."""
    cells = getattr(hook, "__closure__", None) or ()
    return function in [getattr(hook, "func", hook), *(cell.cell_contents for cell in cells)]


def _outermost(frame: FrameType | None) -> FrameType | None:
    while frame and frame.f_back:
        frame = frame.f_back
    return frame
