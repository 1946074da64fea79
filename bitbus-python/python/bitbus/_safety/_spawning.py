"""Gives each new thread, task or executor's work an activity that is a child of its starter's.

Python has no hook for any of these, so the methods that start them are wrapped. The wrappers do
nothing while no station runs.

They also catch two failures that Python would show late or never:

- A future or a task stores its exception until somebody asks for the result. If a test runs in
  `pool.submit(test)` and nobody asks, its output would stay on. See `_WatchedFuture`.
- An exception that leaves `with ThreadPoolExecutor():` first waits for the pool's work, which may
  be a test that takes hours. See `_before_waiting_for`.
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
from ._activity import Activity
from ._cancellation import child_of, is_any_running

# How long the failure of code that drives outputs may wait for somebody to ask for its result.
_TIME_TO_ASK = 1.0

# Taken by the first `install`, and never released.
_install_once = threading.Lock()


def install() -> None:
    import asyncio

    is_first = _install_once.acquire(blocking=False)
    if is_first:
        _wrap(threading.Thread, "start", _start_thread)
        _wrap(ThreadPoolExecutor, "submit", _submit)
        _wrap(ThreadPoolExecutor, "__exit__", _leave_pool)
        _wrap(asyncio.BaseEventLoop, "create_task", _create_task)
        _wrap(asyncio.BaseEventLoop, "shutdown_default_executor", _leave_loop)


def _wrap(owner: type, name: str, wrapper: Callable[..., Any]) -> None:
    """Replaces a method. `wrapper` gets the original, and then the method's arguments."""
    original = getattr(owner, name)

    @functools.wraps(original)
    def method(*args: Any, **kwargs: Any) -> Any:
        if is_any_running():
            return wrapper(original, *args, **kwargs)
        return original(*args, **kwargs)

    setattr(owner, name, method)


def _start_thread(start: Callable[..., None], thread: threading.Thread) -> None:
    # A second start is a mistake, and must not change the activity of a thread that runs.
    if thread.ident is None:
        _activity.assign_to_thread(thread, child_of(_activity.current()))
    start(thread)


def _submit(
    submit: Callable[..., Any], pool: object, function: Any, /, *args: Any, **kwargs: Any
) -> Any:
    # Work for another interpreter is pickled, which a closure cannot be.
    if type(pool).__module__ == "concurrent.futures.interpreter":
        return submit(pool, function, *args, **kwargs)

    # A task that hands work to a thread waits for it, so that work is the task's own.
    activity = _activity.current()
    if not _activity.is_in_task():
        activity = child_of(activity)
    running_work = _running_work(pool)

    def run() -> Any:
        thread = threading.current_thread()
        _activity.assign_to_thread(thread, activity)
        running_work[thread] = activity
        try:
            return function(*args, **kwargs)
        finally:
            del running_work[thread]
            _activity.assign_to_thread(thread, Activity())

    future = submit(pool, run)
    if type(future) is Future:
        # The pool already has this very object, so it is changed and not wrapped.
        future.__class__ = _WatchedFuture
        cast(_WatchedFuture, future).watch(activity)
    return future


def _running_work(pool: object) -> dict[threading.Thread, Activity]:
    """What each of the pool's busy threads is doing."""
    work: dict[threading.Thread, Activity] = vars(pool).setdefault("_bitbus_running_work", {})
    return work


def _leave_pool(leave: Callable[..., Any], pool: object, kind: Any, error: Any, trace: Any) -> Any:
    _before_waiting_for(pool, error)
    return leave(pool, kind, error, trace)


def _leave_loop(leave: Callable[..., Any], loop: Any, /, *args: Any, **kwargs: Any) -> Any:
    pool = getattr(loop, "_default_executor", None)
    if pool:
        _before_waiting_for(pool, sys.exc_info()[1])
    return leave(loop, *args, **kwargs)


def _before_waiting_for(pool: object, error: BaseException | None) -> None:
    """Reports `error` now, if it is about to wait for work that drives outputs."""
    if not error:
        return
    activities = _running_work(pool).copy().values()
    if any(activity.drives_outputs for activity in activities):
        _uncaught.report_held_up(error)


class _WatchedFuture(Future[Any]):
    """A future that reports its exception if nobody looks at it.

    It does so when it is dropped, or after `_TIME_TO_ASK` if its work drives outputs. Whoever has
    asked for the outcome in any way, or has cancelled it, is responsible for it instead.
    """

    _activity: Activity
    _is_seen = False

    def watch(self, activity: Activity) -> None:
        self._activity = activity
        # A bound method would be a reference cycle, and would put off `__del__`.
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
        if self._unseen_error() and self._activity.drives_outputs:
            _later(self._report)

    def __del__(self) -> None:
        self._report()

    def _unseen_error(self) -> BaseException | None:
        return None if self._is_seen else self._exception

    def _report(self) -> None:
        error = self._unseen_error()
        if error:
            self._is_seen = True
            _uncaught.report_unseen("an executor's work", error, self._activity)


def _create_task(create: Callable[..., Any], loop: object, /, *args: Any, **kwargs: Any) -> Any:
    activity = child_of(_activity.current())

    context = kwargs.get("context")
    if context is not None:
        # A context cannot be entered if it is the caller's own.
        with contextlib.suppress(RuntimeError):
            context.run(_activity.in_context.set, activity)

    # A task that is given no context copies the caller's.
    token = _activity.in_context.set(activity)
    try:
        task = create(loop, *args, **kwargs)
    finally:
        _activity.in_context.reset(token)

    task.add_done_callback(functools.partial(_when_task_is_done, activity))
    return task


def _when_task_is_done(activity: Activity, task: Any) -> None:
    """Does for a task what `_WatchedFuture` does for a future.

    asyncio itself logs an unseen exception only when the task is dropped, which a variable may put
    off for ever. Its flag `_log_traceback` is set until somebody asks for the result.
    """

    def report() -> None:
        if task._log_traceback:
            _uncaught.report_unseen(f"the task {task.get_name()}", task.exception(), activity)

    if getattr(task, "_log_traceback", False) and activity.drives_outputs:
        _later(report)


def _later(report: Callable[[], None]) -> None:
    timer = threading.Timer(_TIME_TO_ASK, report)
    timer.daemon = True
    # Python 3.12 starts no thread during the exit.
    with contextlib.suppress(RuntimeError):
        timer.start()
