"""By default SIGTERM and a closed terminal end Python at once, with the bench left on."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import threading
from collections.abc import Iterator
from types import FrameType

_ENDINGS = [signal.Signals[name] for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

has_ended = threading.Event()
"""A signal has told the program to end."""


def guard() -> bool:
    """Makes them raise `SystemExit`, unless the program has handlers. False if that cannot be."""
    for number in _ENDINGS:
        if signal.getsignal(number) == signal.SIG_DFL:
            if threading.current_thread() is not threading.main_thread():
                return False
            signal.signal(number, _exit)
    return True


def unguard() -> None:
    for number in _ENDINGS:
        if signal.getsignal(number) is _exit:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def as_a_service() -> Iterator[None]:
    """Takes SIGTERM as Ctrl-C, and outlives the terminal."""
    with contextlib.ExitStack() as stack:
        for number in _ENDINGS if threading.current_thread() is threading.main_thread() else []:
            if (before := signal.getsignal(number)) in (signal.SIG_DFL, _exit):
                signal.signal(number, _interrupt if number == signal.SIGTERM else _carry_on)
                stack.callback(signal.signal, number, before)
        yield


def silence_dead_output() -> None:
    """Otherwise a `print` in a driver would fail, and keep its value from the instrument."""
    if hasattr(select, "poll"):
        outputs = select.poll()
        outputs.register(1, 0)
        outputs.register(2, 0)
        for descriptor, state in outputs.poll(0):
            if state & (select.POLLERR | select.POLLHUP):
                with open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), descriptor)


def _exit(number: int, _frame: FrameType | None) -> None:
    silence_dead_output()
    has_ended.set()
    raise SystemExit(128 + number)


def _interrupt(_number: int, _frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _carry_on(_number: int, _frame: FrameType | None) -> None:
    silence_dead_output()
