"""What is open in this process, so that it is closed at the exit and not opened twice."""

from __future__ import annotations

import atexit
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable
from typing import NamedTuple

from . import _logs, _signals
from ._native import forget_parent

# Longer than a station tries to reach its safe state.
_PATIENCE = 15.0


class _Open(NamedTuple):
    close: Callable[[], None]
    claims: frozenset[str]
    goes_safe: bool


_open: dict[object, _Open] = {}
# A child must neither close nor drop what belongs to its parent.
_inherited: list[object] = []
_unhooked = threading.Lock()


def register(key: object, close: Callable[[], None], claims: Iterable[str], safe: bool) -> None:
    """Each claim is in words, such as "a master on URL". `safe` if closing makes a bench safe."""
    _logs.start()
    mine = frozenset(claims)
    for other in list(_open.values()):
        for claim in mine & other.claims:
            raise OSError(f"this program already has {claim}: close it, or call bitbus.close_all()")
    _open[key] = _Open(close, mine, safe)
    if safe and not _signals.guard():
        _logs.log.warning("SIGTERM would leave the bench on: declare its points in the main thread")
    if safe and _unhooked.acquire(blocking=False):
        # Its hook must run after ours, since a handler may need an executor.
        import concurrent.futures.thread  # noqa: F401

        # It is how the standard library itself acts before threads are waited for.
        getattr(threading, "_register_atexit", atexit.register)(_when_the_main_thread_ends)


def unregister(key: object) -> None:
    _open.pop(key, None)
    _logs.flush()


def close_when_dropped(owner: object, key: object) -> None:
    weakref.finalize(owner, _close, key).atexit = False


def close_all() -> None:
    """Closes every station and master of this process, as its exit does. Handy in a notebook."""
    # Benches are made safe first, while a master here can still record that.
    _make_benches_safe()
    for key in _open.copy():
        _close(key)


def _make_benches_safe() -> None:
    for key in [key for key, found in _open.copy().items() if found.goes_safe]:
        end = time.monotonic() + _PATIENCE
        while key in _open and time.monotonic() < end:
            try:
                _close(key)
            except (KeyboardInterrupt, SystemExit):
                _logs.log.warning("a bench is being made safe, which takes up to 10 s")
        if key in _open:
            _logs.log.error("the safe state is not confirmed: look at the bench")


def _when_the_main_thread_ends() -> None:
    """Other libraries close their drivers at the exit, and other threads may put that off."""
    atexit.unregister(close_all)
    atexit.register(close_all)
    others = [it for it in threading.enumerate() if it is not threading.main_thread()]
    goes_on = any(not it.daemon and not it.name.startswith("asyncio_") for it in others)
    if not goes_on or _signals.has_ended.is_set() or hasattr(sys, "last_value"):
        _make_benches_safe()


def _close(key: object) -> None:
    try:
        if (found := _open.get(key)) is not None:
            found.close()
    except Exception as error:
        _open.pop(key, None)
        _logs.log.error("%s", error)


def _after_fork() -> None:
    forget_parent()
    _inherited.extend(_open.values())
    _open.clear()
    _signals.unguard()


atexit.register(close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
