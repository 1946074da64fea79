"""Keeps `print` and `logging` from blocking or failing while a station runs.

A terminal that is stopped by Ctrl-S blocks whoever prints, and a closed pipe raises. If that is a
handler which holds an instrument, the safe value cannot be written. So `sys.stdout`, `sys.stderr`
and each log handler get a `BackgroundWriter`. That covers every thread, since any may hold a
driver's lock or be about to switch something off. With no station, output is written directly.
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

from ._writer import BackgroundWriter, log

# How long the exit waits for a stream that does not move.
_EXIT_STALL_TIMEOUT = 1.0
_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2

# Output is protected while this is not empty.
_stations: set[object] = set()
# By the name of the attribute of `sys` that each has replaced.
_streams: dict[str, _Stream] = {}
# For the log handlers that write to neither of those, by the handler's `id`.
_handler_writers: dict[int, BackgroundWriter] = {}
_handle_directly = logging.Handler.handle
# Taken by the first `protect`, and never released.
_wrap_once = threading.Lock()
# Once the exit has emptied the queues, their threads may stop at any time.
_is_finished = False


class _Stream:
    """Replaces a text stream, or its buffer. All but writing and flushing goes to the real one."""

    def __init__(self, real: Any, name: str, writer: BackgroundWriter) -> None:
        # Through `vars`, since `__setattr__` sets the real stream's attributes.
        vars(self).update(_real=real, _name=name, _writer=writer, _has_failed=False)

    def __getattr__(self, name: str) -> Any:
        found = getattr(vars(self).get("_real"), name)
        return _Stream(found, self._name, self._writer) if name == "buffer" else found

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._real, name, value)

    def __enter__(self) -> Any:
        return self._real.__enter__()

    def __exit__(self, *error: object) -> Any:
        return self._real.__exit__(*error)

    def write(self, data: Any) -> Any:
        if not self._is_queued():
            return self._real.write(data)

        if isinstance(self._real, io.BufferedIOBase | io.RawIOBase):
            # A copy, since the caller may change its buffer while this is queued.
            data = bytes(memoryview(data))
        elif not isinstance(data, str):
            # The stream raises the `TypeError`.
            return self._real.write(data)

        self._writer.put(lambda: self._attempt(self._write, data), len(data))
        return len(data)

    def writelines(self, lines: Iterable[Any]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        if self._is_queued():
            self._writer.put(lambda: self._attempt(self._real.flush))
        else:
            self._real.flush()

    def _is_queued(self) -> bool:
        is_plain = isinstance(self._real, io.TextIOWrapper | io.BufferedWriter | io.FileIO)
        return _needs_writer(self._writer, is_plain)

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
    """Replaces `sys.stderr`. Python exits with code 120 if it cannot flush that at the end."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def flush(self) -> None:
        self._real.flush()
        if sys.is_finalizing():
            raise OSError("the safe state is not confirmed")


def protect(station: object) -> None:
    """Protects output until `release`, on any stream that the program has put in place by now."""
    global _handle_directly
    _stations.add(station)

    is_first = _wrap_once.acquire(blocking=False)
    if is_first:
        _handle_directly = logging.Handler.handle
        logging.Handler.handle = _handle  # type: ignore[method-assign,assignment]

    for name in "stdout", "stderr":
        real = getattr(sys, name)
        # A notebook's streams have a thread of their own already.
        if real is None or isinstance(real, _Stream) or "ipykernel" in type(real).__module__:
            continue
        writer = _writer_of_stream(real)
        if writer is None:
            writer = BackgroundWriter(name)
        _streams[name] = _Stream(real, name, writer)
        setattr(sys, name, _streams[name])


def release(station: object) -> None:
    _stations.discard(station)


def silence_dead() -> None:
    """Points a closed pipe or terminal at /dev/null, so that even a direct write cannot fail."""
    if not hasattr(select, "poll"):
        return

    # Errors and hang-ups are reported even when no event is asked for.
    outputs = select.poll()
    outputs.register(_STDOUT_DESCRIPTOR, 0)
    outputs.register(_STDERR_DESCRIPTOR, 0)
    for descriptor, state in outputs.poll(0):
        if state & (select.POLLERR | select.POLLHUP):
            _discard(descriptor)


def finish() -> None:
    """Writes what is left. A stalled stream is given up, since Python's exit would wait for it."""
    global _is_finished
    if not _streams:
        return

    for writer in list(_handler_writers.values()):
        writer.drain(_EXIT_STALL_TIMEOUT)

    for stream in _streams.values():
        if not getattr(stream._real, "closed", False):
            stream._writer.put(functools.partial(stream._attempt, stream._real.flush))

    for name, stream in _streams.items():
        is_drained = stream._writer.drain(_EXIT_STALL_TIMEOUT)
        if not is_drained:
            log.warning("the last output is dropped, since %s takes none", name)
            _give_up(stream._writer)
    _is_finished = True


def fail_the_exit() -> None:
    """Makes Python's exit code 120, and lets the rest of its exit run, as `os._exit` would not."""
    sys.stderr = _FailsLastFlush(sys.stderr)


def forget_parent() -> None:
    """A fork copies no thread, so the parent's writers are of no use in the child."""
    global _is_finished
    for name, stream in _streams.items():
        if getattr(sys, name) is stream:
            setattr(sys, name, stream._real)
    _stations.clear()
    _streams.clear()
    _handler_writers.clear()
    _is_finished = False


def _needs_writer(writer: BackgroundWriter | None, is_plain: bool) -> bool:
    if _is_finished or (writer and not writer.is_ours):
        return False
    # Anything but a plain stream may be a window, which only the main thread may touch.
    if not is_plain and threading.current_thread() is threading.main_thread():
        return False
    # What is queued must not be overtaken.
    return bool(_stations) or (writer is not None and not writer.is_idle)


def _handle(handler: logging.Handler, record: logging.LogRecord) -> object:
    """Replaces `logging.Handler.handle`."""
    stream = getattr(handler, "stream", None)
    writer = _writer_of_stream(stream) or _handler_writers.get(id(handler))
    if not _needs_writer(writer, is_plain=isinstance(handler, logging.StreamHandler)):
        return _handle_directly(handler, record)

    if writer is None:
        writer = _start_handler_writer(handler)
    if writer is None:
        return _handle_directly(handler, record)

    writer.put(lambda: _handle_directly(handler, record))
    return True


def _start_handler_writer(handler: logging.Handler) -> BackgroundWriter | None:
    try:
        writer = BackgroundWriter(f"the log's {handler!r}")
    except RuntimeError:
        # Python 3.12 starts no thread during the exit, so a stream's has to do.
        stream = next(iter(_streams.values()), None)
        return None if stream is None else stream._writer

    _handler_writers[id(handler)] = writer
    finalizer = weakref.finalize(handler, _forget_handler, id(handler))
    finalizer.atexit = False
    return writer


def _forget_handler(key: int) -> None:
    writer = _handler_writers.pop(key, None)
    if writer:
        writer.stop()


def _writer_of_stream(file: Any) -> BackgroundWriter | None:
    """All that goes to one terminal or pipe shares a writer, and so stays in order."""
    for stream in list(_streams.values()):
        if file is stream or file is stream._real or _is_same_file(file, stream._real):
            writer: BackgroundWriter = stream._writer
            return writer
    return None


def _is_same_file(one: Any, other: Any) -> bool:
    try:
        return os.path.sameopenfile(one.fileno(), other.fileno())
    except (AttributeError, OSError, TypeError, ValueError):
        return False


def _give_up(writer: BackgroundWriter) -> None:
    """Frees every thread that is blocked on this writer's streams, by discarding their output."""
    for stream in _streams.values():
        if stream._writer is writer:
            with contextlib.suppress(AttributeError, OSError, ValueError):
                _discard(stream._real.fileno())

    # A write that is blocked begins again after a signal, and then finds the new descriptor.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        signal.signal(signal.SIGURG, lambda *_: None)
        for thread in threading.enumerate():
            if thread.ident is not None and thread.is_alive():
                signal.pthread_kill(thread.ident, signal.SIGURG)
    writer.drain(_EXIT_STALL_TIMEOUT)


def _discard(descriptor: int) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)
