"""Follows which code starts which thread, task or executor's work, and whether that fails unseen.

Python has no hook for any of these, so the methods that start them are wrapped, and two that wait
for an executor. The wrappers do nothing while no station runs.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, cast

from . import _activity, _uncaught
from ._activity import Code
from ._cancellation import child_of, is_any_running

# How long the failure of code that drives outputs may wait for somebody to ask for its result.
_TIME_TO_LOOK = 1.0

_uninstalled = threading.Lock()


def install() -> None:
    import asyncio

    if _uninstalled.acquire(blocking=False):
        _wrap(threading.Thread, "start", _start_thread)
        _wrap(ThreadPoolExecutor, "submit", _submit)
        _wrap(ThreadPoolExecutor, "__exit__", _leave_pool)
        _wrap(asyncio.BaseEventLoop, "create_task", _create_task)
        _wrap(asyncio.BaseEventLoop, "shutdown_default_executor", _leave_loop)


def _wrap(owner: type, name: str, wrapper: Callable[..., Any]) -> None:
    original = getattr(owner, name)

    @functools.wraps(original)
    def method(*args: Any, **kwargs: Any) -> Any:
        if is_any_running():
            return wrapper(original, *args, **kwargs)
        return original(*args, **kwargs)

    setattr(owner, name, method)


def _start_thread(start: Callable[..., None], thread: threading.Thread) -> None:
    if thread.ident is None:
        _activity.give_thread(thread, child_of(_activity.current()))
    start(thread)


def _submit(
    submit: Callable[..., Any], pool: object, function: Any, /, *args: Any, **kwargs: Any
) -> Any:
    # Work for another interpreter is pickled.
    if type(pool).__module__ == "concurrent.futures.interpreter":
        return submit(pool, function, *args, **kwargs)
    # A task that hands work to a thread waits for it, so that work is the task's own.
    code = _activity.current() if _activity.is_in_task() else child_of(_activity.current())

    at_work = _at_work(pool)

    def run() -> Any:
        thread = threading.current_thread()
        at_work[thread] = _activity.give_thread(thread, code)
        try:
            return function(*args, **kwargs)
        finally:
            del at_work[thread]
            _activity.give_thread(thread, Code())

    future = submit(pool, run)
    if type(future) is Future:
        future.__class__ = _WatchedFuture
        cast(_WatchedFuture, future).watch(code)
    return future


def _at_work(pool: object) -> dict[threading.Thread, Code]:
    at_work: dict[threading.Thread, Code] = vars(pool).setdefault("_bitbus_at_work", {})
    return at_work


def _leave_pool(leave: Callable[..., Any], pool: object, kind: Any, error: Any, trace: Any) -> Any:
    _before_waiting_for(pool, error)
    return leave(pool, kind, error, trace)


def _leave_loop(leave: Callable[..., Any], loop: Any, /, *args: Any, **kwargs: Any) -> Any:
    if pool := getattr(loop, "_default_executor", None):
        _before_waiting_for(pool, sys.exc_info()[1])
    return leave(loop, *args, **kwargs)


def _before_waiting_for(pool: object, error: BaseException | None) -> None:
    if error and any(code.drives_outputs for code in _at_work(pool).copy().values()):
        _uncaught.report_held_up(error)


class _WatchedFuture(Future[Any]):
    """Whoever has asked for the outcome in any way, or given up on it, answers for it."""

    code: Code
    _is_seen = False

    def watch(self, code: Code) -> None:
        self.code = code
        super().add_done_callback(lambda future: cast(_WatchedFuture, future)._when_done())

    def result(self, timeout: float | None = None) -> Any:
        self._is_seen = True
        return super().result(timeout)

    def exception(self, timeout: float | None = None) -> BaseException | None:
        self._is_seen = True
        return super().exception(timeout)

    def add_done_callback(self, fn: Callable[[Future[Any]], object]) -> None:
        self._is_seen = True
        super().add_done_callback(fn)

    def cancel(self) -> bool:
        self._is_seen = True
        return super().cancel()

    def _when_done(self) -> None:
        if self._unseen_error() and self.code.drives_outputs:
            _later(self._report)

    def __del__(self) -> None:
        self._report()

    def _unseen_error(self) -> BaseException | None:
        return None if self._is_seen else self._exception

    def _report(self) -> None:
        if error := self._unseen_error():
            self._is_seen = True
            _uncaught.report_unseen("an executor's work", error, self.code)


def _create_task(create: Callable[..., Any], loop: object, /, *args: Any, **kwargs: Any) -> Any:
    code = child_of(_activity.current())
    if (context := kwargs.get("context")) is not None:
        # It cannot be entered if it is the caller's own.
        with contextlib.suppress(RuntimeError):
            context.run(_activity.of_context.set, code)
    # Otherwise the task copies this one.
    token = _activity.of_context.set(code)
    try:
        task = create(loop, *args, **kwargs)
    finally:
        _activity.of_context.reset(token)
    task.add_done_callback(functools.partial(_when_task_is_done, code))
    return task


def _when_task_is_done(code: Code, task: Any) -> None:
    """asyncio itself tells only when the task is dropped, which a variable may put off for ever."""

    def report() -> None:
        if task._log_traceback:
            _uncaught.report_unseen(f"the task {task.get_name()}", task.exception(), code)

    if getattr(task, "_log_traceback", False) and code.drives_outputs:
        _later(report)


def _later(report: Callable[[], None]) -> None:
    timer = threading.Timer(_TIME_TO_LOOK, report)
    timer.daemon = True
    # Python 3.12 starts no thread during the exit.
    with contextlib.suppress(RuntimeError):
        timer.start()
