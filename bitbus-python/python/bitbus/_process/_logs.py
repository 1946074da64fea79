"""Hands the native module's log to `logging`, under `bitbus.master`, `bitbus.station` and so on."""

from __future__ import annotations

import logging
import os
import threading
import time

from .._native import take_log, wait_for_log
from ._writer import BackgroundWriter

log = logging.getLogger("bitbus")

_POLL_INTERVAL = 0.05

# By process, since a fork copies no thread.
_writers: dict[int, BackgroundWriter] = {}


def start() -> None:
    """Starts this process's forwarding thread, unless that has been done."""
    if os.getpid() in _writers:
        return

    writer = BackgroundWriter("the log")
    # Two threads may get here at once, and `setdefault` chooses between them.
    chosen = _writers.setdefault(os.getpid(), writer)
    if chosen is writer:
        threading.Thread(target=_forward, args=[writer], name="bitbus log", daemon=True).start()
    else:
        writer.stop()


def flush() -> None:
    """Returns once all that has been logged so far has been handed on, or the log has stalled."""
    writer = _writers.get(os.getpid())
    if writer:
        writer.put(_hand_on)


def _hand_on() -> None:
    """Runs only in the writer's thread, so that the entries stay in order."""
    entries, dropped = take_log()
    for level, crate, text in entries:
        logger_name = crate.replace("_", ".")
        try:
            logging.getLogger(logger_name).log(level, "%s", text)
        except Exception:
            log.exception("a log handler failed")

    if dropped:
        log.warning("%d log records were dropped, since Python or its log was busy", dropped)


def _forward(writer: BackgroundWriter) -> None:
    while True:
        wait_for_log()
        writer.put(_hand_on)
        # Meanwhile the native queue holds the entries, and counts those that do not fit.
        while not writer.is_idle:
            time.sleep(_POLL_INTERVAL)
