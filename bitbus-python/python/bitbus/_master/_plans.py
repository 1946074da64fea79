"""One method serves threads and asyncio: it is a plan, which yields what it waits for."""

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


def follow(plan: Plan[T]) -> T:
    """Carries out a plan in this thread."""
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
    """Makes a plain method of a plan."""

    @functools.wraps(plan)
    def method(self: Owner, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return follow(plan(self, *args, **kwargs))

    signature = inspect.signature(plan)
    result = signature.return_annotation.removeprefix("Plan[").removesuffix("]")
    vars(method)["__signature__"] = signature.replace(return_annotation=result)
    return method


def plan_of(method: Callable[P, T]) -> Callable[P, Plan[T]]:
    """What a `blocking` method was made of. Give it as `Class.method`."""
    return vars(method)["__wrapped__"]  # type: ignore[no-any-return]


class _Courier:
    """Tells event loops of finished work, from a thread of its own."""

    def __init__(self) -> None:
        self._tickets = itertools.count()
        self._waiting: dict[int, asyncio.Future[None]] = {}
        self._unstarted = threading.Lock()

    async def wait(self, pending: Pending[T]) -> T:
        import asyncio

        if self._unstarted.acquire(blocking=False):
            threading.Thread(target=self._deliver, name="bitbus asyncio", daemon=True).start()
        ticket = next(self._tickets)
        finished = self._waiting[ticket] = asyncio.get_running_loop().create_future()
        try:
            pending.start(ticket)
            await finished
            return pending.result()
        finally:
            del self._waiting[ticket]
            pending.cancel()

    def _deliver(self) -> None:
        while True:
            for ticket in finished_tickets():
                if (finished := self._waiting.get(ticket)) is not None:
                    try:
                        finished.get_loop().call_soon_threadsafe(_wake, finished)
                    except RuntimeError:
                        pass  # The loop was closed.


def _wake(finished: asyncio.Future[None]) -> None:
    if not finished.done():
        finished.set_result(None)


_couriers: dict[int, _Courier] = {}


async def follow_async(plan: Plan[T]) -> T:
    """Carries out a plan without blocking the event loop."""
    courier = _couriers.get(os.getpid()) or _couriers.setdefault(os.getpid(), _Courier())
    try:
        pending = next(plan)
        while True:
            try:
                result = await courier.wait(pending)
            except Exception as error:
                pending = plan.throw(error)
            else:
                pending = plan.send(result)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    finally:
        plan.close()
