"""Hands the native module's log to `logging`, under `bitbus.master`, `bitbus.station` and so on."""

import logging
import os
import threading

from ._native import log_records

log = logging.getLogger("bitbus")

# By process, since a fork copies no thread and may copy a lock that is held.
_locks: "dict[int, threading.RLock]" = {}


def start() -> None:
    mine = threading.RLock()
    if _locks.setdefault(os.getpid(), mine) is mine:
        threading.Thread(target=_forward, name="bitbus log", daemon=True).start()


def flush() -> None:
    """Returns once all that has been logged so far has been handed on."""
    if (lock := _locks.get(os.getpid())) is None:
        return
    with lock:
        records, dropped = log_records(False)
        for level, crate, text in records:
            logging.getLogger(crate.replace("_", ".")).log(level, "%s", text)
        if dropped:
            log.warning("%d log records were dropped, since Python was busy", dropped)


def _forward() -> None:
    while True:
        log_records(True)
        try:
            flush()
        except Exception:
            log.exception("a log handler failed")
