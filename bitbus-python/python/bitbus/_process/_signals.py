"""Catches SIGTERM and SIGHUP, which by default end Python at once, with the bench left on.

Python runs a signal's handler in the main thread, which may be in a long call, or may catch what
the handler raises. So a thread of ours hears of each signal too, through Python's wakeup socket.
"""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from .. import _native
from . import _output

_ENDINGS = [signal.Signals[name] for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# What `signal.set_wakeup_fd` takes and gives for none.
_NO_WAKEUP = -1

ending: signal.Signals | None = None
"""The signal that has told the program to end."""

was_interrupted = False
"""Ctrl-C has raised `KeyboardInterrupt`, which the program may have caught."""

_watch: _native.SignalWatch | None = None


def guard(on_ending: Callable[[], None]) -> bool:
    """Makes SIGTERM and SIGHUP raise `SystemExit`, unless the program has handlers for them.

    Each is also followed by `on_ending`, in a thread of its own. Returns false if a signal is left
    unguarded, since only the main thread can set handlers.
    """
    if threading.current_thread() is not threading.main_thread():
        return all(signal.getsignal(number) != signal.SIG_DFL for number in _ENDINGS)

    for number in _ENDINGS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _exit)

    # Only Unix has it.
    if hasattr(_native, "SignalWatch"):
        _start_watching(on_ending)
    return True


def set_bench_at_stake(is_at_stake: bool) -> None:
    """While one is, the native module ends the process if the GIL blocks a SIGTERM for too long."""
    if _watch:
        _watch.set_armed(is_at_stake)


def forget_parent() -> None:
    """Otherwise a signal for the child would be heard by the parent."""
    global _watch, ending, was_interrupted
    if _watch:
        _replace_wakeup(_watch.fileno(), _NO_WAKEUP)
    _watch = None
    ending = None
    was_interrupted = False

    for number in _ENDINGS:
        if signal.getsignal(number) in (_exit, _interrupt, _carry_on):
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def as_a_service() -> Iterator[None]:
    """Takes SIGTERM as Ctrl-C, and outlives the terminal."""
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDINGS:
                before = signal.getsignal(number)
                if before in (signal.SIG_DFL, _exit):
                    signal.signal(number, _interrupt if number == signal.SIGTERM else _carry_on)
                    restore.callback(signal.signal, number, before)
        yield


def _start_watching(on_ending: Callable[[], None]) -> None:
    global _watch
    if _watch is None:
        _watch = _native.SignalWatch()
        threading.Thread(
            target=_listen, args=[_watch, on_ending], name="bitbus signals", daemon=True
        ).start()
    _replace_wakeup(_NO_WAKEUP, _watch.fileno())


def _replace_wakeup(expected: int, wanted: int) -> None:
    """A process has one wakeup socket. If that turns out to be an event loop's, it is put back."""
    found = signal.set_wakeup_fd(wanted, warn_on_full_buffer=False)
    if found not in (expected, wanted):
        with contextlib.suppress(OSError, ValueError):
            signal.set_wakeup_fd(found, warn_on_full_buffer=False)


def _listen(watch: _native.SignalWatch, on_ending: Callable[[], None]) -> None:
    global ending, was_interrupted
    while True:
        number = watch.wait()
        if number == signal.SIGINT and signal.getsignal(number) is signal.default_int_handler:
            was_interrupted = True
        if number in _ENDINGS and signal.getsignal(number) is _exit:
            ending = signal.Signals(number)
            on_ending()


def _exit(number: int, _frame: FrameType | None) -> None:
    global ending
    ending = signal.Signals(number)
    _output.silence_dead()
    if _watch:
        # An event loop may have taken the wakeup socket.
        _watch.post(number)
    raise SystemExit(128 + number)


def _interrupt(_number: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _carry_on(_number: int, _frame: FrameType | None) -> None:
    _output.silence_dead()
