"""How one method serves both threads and asyncio.

A method that waits is written once, as a *plan*: a generator that yields a native `Pending` for
each thing that it waits for, and is sent the result. It never blocks by itself.

    @blocking
    def fetch(self, path: str) -> Plan[bytes]:
        content = yield self.native.request("GET", path, self.timeout)
        return content

Two drivers can run it. Both throw a failure into the plan, where `try` works as usual.

- `run_blocking` calls `pending.wait()`, which blocks without the GIL. `@blocking` makes an ordinary
  method that does so, and that is what the user of `bitbus.Master` calls.
- `run_async` starts the pending work in Rust, and awaits a future. `bitbus.aio` makes its
  coroutines so, from the same plans.

A plan calls another with `yield from`. If the other is a `@blocking` method, `plan_of` gives back
its generator: calling the method itself would block an event loop.
"""

from __future__ import annotations

import functools
import inspect
import itertools
import os
import threading
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeAlias, TypeVar

from .._native import Pending, finished_tickets

if TYPE_CHECKING:
    import asyncio

T = TypeVar("T")
Owner = TypeVar("Owner")
P = ParamSpec("P")
Plan: TypeAlias = Generator[Pending[Any], Any, T]


def run_blocking(plan: Plan[T]) -> T:
    """Carries out a plan in this thread. Ctrl-C closes the plan, which runs its `finally`."""
    try:
        pending = next(plan)
        while True:
            try:
                result = pending.wait()
            except Exception as error:
                pending = plan.throw(error)
            else:
                pending = plan.send(result)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    except BaseException:
        plan.close()
        raise


def blocking(
    plan: Callable[Concatenate[Owner, P], Plan[T]],
) -> Callable[Concatenate[Owner, P], T]:
    """Makes an ordinary method of a plan."""

    @functools.wraps(plan)
    def method(self: Owner, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run_blocking(plan(self, *args, **kwargs))

    # So that `help` shows `-> bytes`, and not `-> Plan[bytes]`.
    signature = inspect.signature(plan)
    result = signature.return_annotation.removeprefix("Plan[").removesuffix("]")
    vars(method)["__signature__"] = signature.replace(return_annotation=result)
    return method


def plan_of(method: Callable[P, T]) -> Callable[P, Plan[T]]:
    """The plan that a `blocking` method was made of. Give the method as `Class.method`."""
    return vars(method)["__wrapped__"]  # type: ignore[no-any-return]


class _LoopWaker:
    """Tells event loops of finished work.

    Rust cannot complete a future, since that needs the GIL. So each wait has a ticket, Rust queues
    the tickets whose work has finished, and this object's thread wakes their futures.
    """

    def __init__(self) -> None:
        self._tickets = itertools.count()
        self._waiting: dict[int, asyncio.Future[None]] = {}
        self._start_once = threading.Lock()

    async def wait(self, pending: Pending[T]) -> T:
        import asyncio

        is_first = self._start_once.acquire(blocking=False)
        if is_first:
            threading.Thread(target=self._deliver, name="bitbus asyncio", daemon=True).start()

        ticket = next(self._tickets)
        finished = asyncio.get_running_loop().create_future()
        self._waiting[ticket] = finished
        try:
            pending.start(ticket)
            await finished
            return pending.result()
        finally:
            del self._waiting[ticket]
            # This withdraws the work if the task was cancelled, and else does nothing.
            pending.cancel()

    def _deliver(self) -> None:
        while True:
            for ticket in finished_tickets():
                finished = self._waiting.get(ticket)
                if finished is None:
                    continue
                try:
                    finished.get_loop().call_soon_threadsafe(_wake, finished)
                except RuntimeError:
                    pass  # The loop was closed.


def _wake(finished: asyncio.Future[None]) -> None:
    if not finished.done():
        finished.set_result(None)


# By process, since a fork copies no thread.
_wakers: dict[int, _LoopWaker] = {}


async def run_async(plan: Plan[T]) -> T:
    """Carries out a plan without blocking the event loop."""
    waker = _wakers.get(os.getpid())
    if waker is None:
        waker = _wakers.setdefault(os.getpid(), _LoopWaker())

    try:
        pending = next(plan)
        while True:
            try:
                result = await waker.wait(pending)
            except Exception as error:
                pending = plan.throw(error)
            else:
                pending = plan.send(result)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    finally:
        plan.close()
