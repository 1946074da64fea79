"""What is open in this process, so that it is closed however that ends, and not opened twice.

A *bench* here is a station that writes safe values when it is closed. The package's docstring has
the steps of Python's exit.
"""

from __future__ import annotations

import atexit
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, NoReturn

from .._errors import Unknown
from . import _logs, _main_thread, _output, _signals
from ._logs import log

# How long one bench may take to close. A station gives up on its safe state sooner.
_CLOSE_TIMEOUT = 15.0
# After a signal, the program's own `finally` has this long.
# Jupyter sends SIGKILL 2.5 s after SIGTERM.
_SIGNAL_GRACE = 1.0


class _Resource(NamedTuple):
    """A station or a master that is open."""

    close: Callable[[], None]
    """It calls `unregister` when it is done."""
    claims: frozenset[str]
    goes_safe: bool


_open: dict[object, _Resource] = {}
# A forked child must neither close nor drop what belongs to its parent, so that is parked here.
_inherited: list[object] = []
# Taken by the first bench, and never released.
_hook_once = threading.Lock()
_is_safe_state_unconfirmed = False


def register(
    key: object, close: Callable[[], None], claims: Iterable[str], *, goes_safe: bool
) -> None:
    """Has `close` called at the exit. Each claim is in words, such as "a master on URL".

    Raises `OSError` if something else that is open has one of the claims.
    """
    _logs.start()
    own_claims = frozenset(claims)
    for other in list(_open.values()):
        shared_claims = own_claims & other.claims
        if shared_claims:
            claim = next(iter(shared_claims))
            raise OSError(f"this program already has {claim}: close it, or call bitbus.close_all()")

    _open[key] = _Resource(close, own_claims, goes_safe)
    if goes_safe:
        _guard_every_way_out()


def _guard_every_way_out() -> None:
    are_signals_guarded = guard_signals()
    if not are_signals_guarded:
        log.warning("SIGTERM would leave the bench on: declare its points in the main thread")
    _signals.set_bench_at_stake(True)
    _guard_notebook()

    is_first = _hook_once.acquire(blocking=False)
    if is_first:
        _main_thread.before_threads_are_joined(_when_the_main_thread_ends)


def unregister(key: object) -> None:
    _logs.flush()
    _open.pop(key, None)
    _signals.set_bench_at_stake(bool(_benches()))


def has_any() -> bool:
    return bool(_open)


def guard_signals() -> bool:
    """Only the main thread can do so. False if a signal would end Python with the bench on."""
    return _signals.guard(_after_a_signal)


def close_when_dropped(owner: object, key: object) -> None:
    weakref.finalize(owner, _close, key).atexit = False


def close_all() -> None:
    """Closes every station and master of this process, as its exit does. Handy in a notebook."""
    _close_all()


def forget_parent() -> None:
    global _is_safe_state_unconfirmed
    _inherited.extend(_open.values())
    _open.clear()
    _is_safe_state_unconfirmed = False


def _close_all() -> bool:
    """False unless every bench has confirmed its safe values."""
    # Benches are made safe first, while a master in this process can still log that.
    is_safe = _make_safe(_benches())
    for key in _open.copy():
        is_safe &= _close(key)
    return is_safe


def _benches() -> dict[object, _Resource]:
    return {key: resource for key, resource in _open.copy().items() if resource.goes_safe}


def _make_safe(benches: dict[object, _Resource]) -> bool:
    """Closes those that are still open. False unless all have confirmed their safe values."""
    is_safe = True
    for key, bench in benches.items():
        deadline = time.monotonic() + _CLOSE_TIMEOUT
        # Another Ctrl-C or SIGTERM interrupts the wait, which is then taken up again.
        while _open.get(key) is bench:
            if time.monotonic() > deadline:
                log.error("the safe state is not confirmed: look at the bench")
                is_safe = False
                break
            try:
                is_safe &= _close(key)
            except (KeyboardInterrupt, SystemExit):
                log.warning("a bench is being made safe, which takes up to 10 s")
    return is_safe


def _close(key: object) -> bool:
    """Logs a failure and does not raise it. False if an output may have been left on."""
    resource = _open.get(key)
    if resource is None:
        return True

    try:
        resource.close()
    except Exception as error:
        _open.pop(key, None)
        log.error("%s", error)
        may_be_unsafe = resource.goes_safe or isinstance(error, Unknown)
        return not may_be_unsafe
    return True


def _make_safe_for_the_exit() -> None:
    global _is_safe_state_unconfirmed
    is_safe = _make_safe(_benches())
    if not is_safe:
        _is_safe_state_unconfirmed = True


def _after_a_signal() -> None:
    """Runs in the signals' own thread, in case the main thread does not get to end the program."""
    global _is_safe_state_unconfirmed

    # Listed now, so that a station which the program starts after the signal is left alone.
    benches = _benches()
    time.sleep(_SIGNAL_GRACE)

    is_safe = _make_safe(benches)
    if not is_safe:
        _is_safe_state_unconfirmed = True
        # A program that is stuck would otherwise live on with no station, and tell nobody.
        time.sleep(2 * _SIGNAL_GRACE)
        os._exit(1)


def _when_the_main_thread_ends() -> None:
    # Other libraries close their drivers in `atexit`. The hook that was registered last runs first.
    atexit.unregister(_at_exit)
    atexit.register(_at_exit)
    if not _benches():
        return

    if _signals.ending is None and _main_thread.ran_to_its_end():
        # A script may well end by starting the threads that do its work.
        _main_thread.after_the_other_threads(
            _make_safe_for_the_exit, or_once=lambda: _signals.was_interrupted
        )
    else:
        _make_safe_for_the_exit()


def _at_exit() -> None:
    is_safe = _close_all()
    _output.finish()
    if not is_safe or _is_safe_state_unconfirmed:
        _output.fail_the_exit()


class _OsOfParentPoller:
    """Replaces `os` in ipykernel's poller, which calls `os._exit` when its server has gone.

    That would run no hook, and so leave the bench on.
    """

    def __getattr__(self, name: str) -> Any:
        return getattr(os, name)

    def _exit(self, code: int) -> NoReturn:
        try:
            _make_safe(_benches())
        finally:
            os._exit(code)


def _guard_notebook() -> None:
    poller = sys.modules.get("ipykernel.parentpoller")
    if poller:
        vars(poller)["os"] = _OsOfParentPoller()


atexit.register(_at_exit)
