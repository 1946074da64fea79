"""What is open in this process, so that it is closed however that ends, and not opened twice."""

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

# Longer than a station tries to reach its safe state.
_PATIENCE = 15.0
# After a signal, for the program's own `finally`. Jupyter sends SIGKILL 2.5 s after SIGTERM.
_GRACE = 1.0


class _Open(NamedTuple):
    close: Callable[[], None]
    claims: frozenset[str]
    goes_safe: bool


_open: dict[object, _Open] = {}
# A child must neither close nor drop what belongs to its parent.
_inherited: list[object] = []
_unhooked = threading.Lock()
_is_bench_in_doubt = False


def register(key: object, close: Callable[[], None], claims: Iterable[str], safe: bool) -> None:
    """Each claim is in words, such as "a master on URL". `safe` if closing makes a bench safe."""
    _logs.start()
    mine = frozenset(claims)
    for other in list(_open.values()):
        for claim in mine & other.claims:
            raise OSError(f"this program already has {claim}: close it, or call bitbus.close_all()")
    _open[key] = _Open(close, mine, safe)
    if not safe:
        return
    if not guard_signals():
        log.warning("SIGTERM would leave the bench on: declare its points in the main thread")
    _signals.set_bench_at_stake(True)
    _guard_notebook()
    if _unhooked.acquire(blocking=False):
        _main_thread.before_threads_are_joined(_when_the_main_thread_ends)


def unregister(key: object) -> None:
    _logs.flush()
    _open.pop(key, None)
    _signals.set_bench_at_stake(bool(_benches()))


def has_any() -> bool:
    return bool(_open)


def guard_signals() -> bool:
    """Only the main thread can. False if they would end Python with the bench on."""
    return _signals.guard(_after_a_signal)


def close_when_dropped(owner: object, key: object) -> None:
    weakref.finalize(owner, _close, key).atexit = False


def close_all() -> None:
    """Closes every station and master of this process, as its exit does. Handy in a notebook."""
    _close_all()


def forget_parent() -> None:
    global _is_bench_in_doubt
    _inherited.extend(_open.values())
    _open.clear()
    _is_bench_in_doubt = False


def _close_all() -> bool:
    # Benches are made safe first, while a master here can still record that.
    is_safe = _make_safe(_benches())
    for key in _open.copy():
        is_safe &= _close(key)
    return is_safe


def _benches() -> dict[object, _Open]:
    return {key: found for key, found in _open.copy().items() if found.goes_safe}


def _make_safe(benches: dict[object, _Open]) -> bool:
    """Closes those that are still open. False unless all have confirmed their safe values."""
    is_safe = True
    for key, bench in benches.items():
        end = time.monotonic() + _PATIENCE
        while _open.get(key) is bench:
            if time.monotonic() > end:
                log.error("the safe state is not confirmed: look at the bench")
                is_safe = False
                break
            try:
                is_safe &= _close(key)
            except (KeyboardInterrupt, SystemExit):
                log.warning("a bench is being made safe, which takes up to 10 s")
    return is_safe


def _close(key: object) -> bool:
    """False if that leaves a bench in doubt."""
    found = _open.get(key)
    if found is None:
        return True
    try:
        found.close()
    except Exception as error:
        _open.pop(key, None)
        log.error("%s", error)
        return not (found.goes_safe or isinstance(error, Unknown))
    return True


def _make_safe_for_the_exit() -> None:
    global _is_bench_in_doubt
    if not _make_safe(_benches()):
        _is_bench_in_doubt = True


def _after_a_signal() -> None:
    global _is_bench_in_doubt
    benches = _benches()
    time.sleep(_GRACE)
    if not _make_safe(benches):
        _is_bench_in_doubt = True
        # A program that is stuck would otherwise live on with no station, and tell nobody.
        time.sleep(2 * _GRACE)
        os._exit(1)


def _when_the_main_thread_ends() -> None:
    # Other libraries close their drivers at the exit, so ours must be the first hook there.
    atexit.unregister(_at_exit)
    atexit.register(_at_exit)
    if not _benches():
        return
    if _signals.ending is None and _main_thread.ran_to_its_end():
        _main_thread.after_the_other_threads(
            _make_safe_for_the_exit, or_once=lambda: _signals.was_interrupted
        )
    else:
        _make_safe_for_the_exit()


def _at_exit() -> None:
    is_safe = _close_all() and not _is_bench_in_doubt
    _output.finish()
    if not is_safe:
        _output.fail_the_exit()


class _OsOfParentPoller:
    """ipykernel calls `os._exit` when its server has gone, and that runs no hook."""

    def __getattr__(self, name: str) -> Any:
        return getattr(os, name)

    def _exit(self, code: int) -> NoReturn:
        try:
            _make_safe(_benches())
        finally:
            os._exit(code)


def _guard_notebook() -> None:
    if poller := sys.modules.get("ipykernel.parentpoller"):
        vars(poller)["os"] = _OsOfParentPoller()


atexit.register(_at_exit)
