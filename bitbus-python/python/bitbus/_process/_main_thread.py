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

# The script's outermost frame. Python has no hook for `sys.exit`, but this frame's last
# instruction tells an exit from the script's end.
_script: FrameType | None = None


def watch() -> None:
    """Finds the script's frame. Any thread may call this, while the script is running."""
    global _script
    main_frame = sys._current_frames().get(threading.main_thread().ident or 0)
    if main_frame is not None:
        _script = _outermost(main_frame)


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
    last_instruction = dis.opname[_script.f_code.co_code[_script.f_lasti]]
    return last_instruction.startswith("RETURN_")


def before_threads_are_joined(hook: Callable[[], None]) -> None:
    """`hook` runs before the executors' own, after which they take no more work from a driver."""
    threading._register_atexit(hook)  # type: ignore[attr-defined]


def after_the_other_threads(action: Callable[[], None], or_once: Callable[[], bool]) -> None:
    """Calls `action` once only idle executors are left, or once `or_once()` is true.

    The executors stay open until then, since `action` may need a driver that uses one.
    """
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

    # The executors' own hook would run next. That thread now calls it instead.
    hooks = getattr(threading, "_threading_atexits", [])
    for index, hook in enumerate(hooks):
        if _calls(hook, executors._python_exit):
            hooks[index] = lambda: None


def _has_busy_threads(idle: set[threading.Thread]) -> bool:
    """Whether any thread still does the script's work.

    An executor's thread that is found idle is added to `idle`, and never counts again. It has done
    what the script gave it, and any later work is a driver's.
    """
    frames = sys._current_frames()
    ours = (threading.main_thread(), threading.current_thread())
    is_any_busy = False
    for thread in threading.enumerate():
        if thread.daemon or thread in ours or thread in idle:
            continue
        if _is_idle_worker(thread, frames.get(thread.ident or 0)):
            idle.add(thread)
        # A process pool's manager thread lives until the executors' hook, so it does not count.
        elif not type(thread).__module__.startswith("concurrent.futures"):
            is_any_busy = True
    return is_any_busy


def _is_idle_worker(thread: threading.Thread, frame: FrameType | None) -> bool:
    if frame is None or frame.f_code is not executors._worker.__code__:
        return False
    work_queue: Any = executors._threads_queues.get(thread)
    return not work_queue or work_queue.empty()


def _calls(hook: Any, function: object) -> bool:
    """Whether `hook` stands for `function`. `threading` wraps it in a partial or in a closure."""
    if getattr(hook, "func", hook) == function:
        return True
    cells = getattr(hook, "__closure__", None) or ()
    return any(cell.cell_contents == function for cell in cells)


def _outermost(frame: FrameType | None) -> FrameType | None:
    while frame and frame.f_back:
        frame = frame.f_back
    return frame
