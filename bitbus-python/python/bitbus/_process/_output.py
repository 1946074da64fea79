"""Keeps `print` and `logging` from blocking or failing while a station runs.

`sys.stdout`, `sys.stderr` and each log handler get a `Relay`. That covers every thread, since any
may hold a driver's lock or be about to switch something off. With no station, output goes direct.
"""

from __future__ import annotations

import contextlib
import functools
import io
import logging
import os
import select
import signal
import sys
import threading
import weakref
from collections.abc import Iterable
from typing import Any

from ._writer import Relay, log

# How long the exit waits for a stream that does not move.
_LAST_WAIT = 1.0

_stations: set[object] = set()
_streams: dict[str, _Stream] = {}
_handler_relays: dict[int, Relay] = {}
_handle_directly = logging.Handler.handle
_unwrapped = threading.Lock()
_is_finished = False


class _Stream:
    """Stands for a text stream, or for its buffer."""

    def __init__(self, real: Any, name: str, relay: Relay) -> None:
        vars(self).update(_real=real, _name=name, _relay=relay, _has_failed=False)

    def __getattr__(self, name: str) -> Any:
        found = getattr(vars(self).get("_real"), name)
        return _Stream(found, self._name, self._relay) if name == "buffer" else found

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._real, name, value)

    def __enter__(self) -> Any:
        return self._real.__enter__()

    def __exit__(self, *error: object) -> Any:
        return self._real.__exit__(*error)

    def write(self, data: Any) -> Any:
        if not self._is_relayed():
            return self._real.write(data)
        if isinstance(self._real, io.BufferedIOBase | io.RawIOBase):
            data = bytes(memoryview(data))
        elif not isinstance(data, str):
            return self._real.write(data)
        self._relay.put(lambda: self._attempt(self._write, data), len(data))
        return len(data)

    def writelines(self, lines: Iterable[Any]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        if self._is_relayed():
            self._relay.put(lambda: self._attempt(self._real.flush))
        else:
            self._real.flush()

    def _is_relayed(self) -> bool:
        is_plain = isinstance(self._real, io.TextIOWrapper | io.BufferedWriter | io.FileIO)
        return _needs_relay(self._relay, is_plain)

    def _write(self, data: Any) -> None:
        try:
            self._real.write(data)
        except UnicodeEncodeError:
            self._real.write(data.encode("ascii", "backslashreplace").decode())

    def _attempt(self, action: Any, *arguments: object) -> None:
        try:
            action(*arguments)
        except (OSError, ValueError) as error:
            silence_dead()
            if not self._has_failed:
                vars(self)["_has_failed"] = True
                log.warning("what is written to %s is lost: %s", self._name, error)


class _FailsLastFlush:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def flush(self) -> None:
        self._real.flush()
        if sys.is_finalizing():
            raise OSError("the safe state is not confirmed")


def protect(station: object) -> None:
    """Until `release`. A stream that the program has put in place meanwhile is taken in too."""
    global _handle_directly
    _stations.add(station)
    if _unwrapped.acquire(blocking=False):
        _handle_directly = logging.Handler.handle
        logging.Handler.handle = _handle  # type: ignore[method-assign,assignment]
    for name in "stdout", "stderr":
        real = getattr(sys, name)
        # A notebook's streams have a thread of their own already.
        if real is None or isinstance(real, _Stream) or "ipykernel" in type(real).__module__:
            continue
        _streams[name] = _Stream(real, name, _relay_of_stream(real) or Relay(name))
        setattr(sys, name, _streams[name])


def release(station: object) -> None:
    _stations.discard(station)


def silence_dead() -> None:
    """Points a closed pipe or terminal at nothing, for writers that have no relay."""
    if hasattr(select, "poll"):
        outputs = select.poll()
        outputs.register(1, 0)
        outputs.register(2, 0)
        for descriptor, state in outputs.poll(0):
            if state & (select.POLLERR | select.POLLHUP):
                _discard(descriptor)


def finish() -> None:
    """Writes what is left. A stalled stream is given up, since Python's exit would wait for it."""
    global _is_finished
    if not _streams:
        return
    for relay in list(_handler_relays.values()):
        relay.drain(_LAST_WAIT)
    for stream in _streams.values():
        if not getattr(stream._real, "closed", False):
            stream._relay.put(functools.partial(stream._attempt, stream._real.flush))
    for name, stream in _streams.items():
        if not stream._relay.drain(_LAST_WAIT):
            log.warning("the last output is dropped, since %s takes none", name)
            _give_up(stream._relay)
    _is_finished = True


def fail_the_exit() -> None:
    """Makes Python's exit code 120, and lets the rest of its exit run, as `os._exit` would not."""
    sys.stderr = _FailsLastFlush(sys.stderr)


def forget_parent() -> None:
    """A fork copies no thread, so the parent's relays are of no use in the child."""
    global _is_finished
    for name, stream in _streams.items():
        if getattr(sys, name) is stream:
            setattr(sys, name, stream._real)
    _stations.clear()
    _streams.clear()
    _handler_relays.clear()
    _is_finished = False


def _needs_relay(relay: Relay | None, is_plain: bool) -> bool:
    if _is_finished or (relay and not relay.is_ours):
        return False
    # Anything but a plain stream may be a window, which only the main thread may touch.
    if not is_plain and threading.current_thread() is threading.main_thread():
        return False
    # What is queued must not be overtaken.
    return bool(_stations) or (relay is not None and not relay.is_idle)


def _handle(handler: logging.Handler, record: logging.LogRecord) -> object:
    relay = _relay_of_stream(getattr(handler, "stream", None)) or _handler_relays.get(id(handler))
    if not _needs_relay(relay, isinstance(handler, logging.StreamHandler)):
        return _handle_directly(handler, record)
    if relay is None:
        try:
            relay = _handler_relays[id(handler)] = Relay(f"the log's {handler!r}")
        except RuntimeError:
            # Python 3.12 starts no thread during the exit.
            if not _streams:
                return _handle_directly(handler, record)
            relay = next(iter(_streams.values()))._relay
        else:
            weakref.finalize(handler, _forget_handler, id(handler)).atexit = False
    relay.put(lambda: _handle_directly(handler, record))
    return True


def _forget_handler(key: int) -> None:
    if relay := _handler_relays.pop(key, None):
        relay.stop()


def _relay_of_stream(file: Any) -> Relay | None:
    """All that goes to one terminal or pipe shares a relay, and so stays in order."""
    for stream in list(_streams.values()):
        if file is stream or file is stream._real or _is_same_file(file, stream._real):
            relay: Relay = stream._relay
            return relay
    return None


def _is_same_file(one: Any, other: Any) -> bool:
    try:
        return os.path.sameopenfile(one.fileno(), other.fileno())
    except (AttributeError, OSError, TypeError, ValueError):
        return False


def _give_up(relay: Relay) -> None:
    for stream in _streams.values():
        if stream._relay is relay:
            with contextlib.suppress(AttributeError, OSError, ValueError):
                _discard(stream._real.fileno())
    # A write that is blocked begins again after a signal, and then finds the new descriptor.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        signal.signal(signal.SIGURG, lambda *_: None)
        for thread in threading.enumerate():
            if thread.ident is not None and thread.is_alive():
                signal.pthread_kill(thread.ident, signal.SIGURG)
    relay.drain(_LAST_WAIT)


def _discard(descriptor: int) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)
