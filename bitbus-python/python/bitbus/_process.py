"""What is open in this process, so that it is closed at the exit and not opened twice."""

from __future__ import annotations

import atexit
import os
import signal
import threading
import weakref
from collections.abc import Callable, Iterable
from types import FrameType
from typing import NamedTuple

from . import _logs
from ._native import forget_parent

_ENDINGS = [signal.Signals[name] for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Open(NamedTuple):
    close: Callable[[], None]
    claims: frozenset[str]
    goes_safe: bool


_open: dict[object, _Open] = {}
# A child must neither close nor drop what belongs to its parent.
_inherited: list[object] = []


def register(key: object, close: Callable[[], None], claims: Iterable[str], safe: bool) -> None:
    """Each claim is in words, such as "a master on URL". `safe` if closing makes a bench safe."""
    _logs.start()
    mine = frozenset(claims)
    for other in list(_open.values()):
        for claim in mine & other.claims:
            raise OSError(f"this program already has {claim}: close it, or call bitbus.close_all()")
    _open[key] = _Open(close, mine, safe)
    _guard_signals()


def unregister(key: object) -> None:
    _open.pop(key, None)
    _guard_signals()
    _logs.flush()


def close_when_dropped(owner: object, key: object) -> None:
    weakref.finalize(owner, _close, key).atexit = False


def close_all() -> None:
    """Closes every station and master of this process, as its exit does. Handy in a notebook."""
    # Benches are made safe first, while a master here can still record that.
    for key, _ in sorted(_open.copy().items(), key=lambda item: not item[1].goes_safe):
        _close(key)


def _close(key: object) -> None:
    try:
        if (found := _open.get(key)) is not None:
            found.close()
    except Exception as error:
        _logs.log.error("%s", error)


def _exit(number: int, _frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


def _guard_signals() -> None:
    """By default SIGTERM and a closed terminal end Python at once, with the bench left on."""
    if threading.current_thread() is threading.main_thread():
        is_needed = any(found.goes_safe for found in list(_open.values()))
        for number in _ENDINGS:
            if signal.getsignal(number) in (signal.SIG_DFL, _exit):
                signal.signal(number, _exit if is_needed else signal.SIG_DFL)


def _after_fork() -> None:
    forget_parent()
    _inherited.extend(_open.values())
    _open.clear()
    _guard_signals()


atexit.register(close_all)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
