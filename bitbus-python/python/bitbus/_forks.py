"""Leaves a forked child nothing of its parent's stations and masters.

A fork copies every descriptor and all memory, but only the thread that forks. So the child would
hold the parent's ports and locks, and would make the parent's bench safe at its own exit. These
hooks have it forget all that. The parent waits until it has, by a pipe that the child then closes.
"""

from __future__ import annotations

import os
import select
import threading

from . import _native
from ._process import _descriptors, _output, _shutdown, _signals
from ._safety import _cancellation, _uncaught

_MAX_WAIT_MS = 2000

# Has `descriptors` and `pipe` during a fork. Several threads may fork at once.
_fork = threading.local()


def install() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before, after_in_parent=_in_parent, after_in_child=_in_child)


def _before() -> None:
    _fork.pipe = None
    _fork.descriptors = _descriptors.find()
    if _shutdown.has_any():
        _fork.pipe = os.pipe()


def _in_parent() -> None:
    """Waits until the child has let go, since the next line may close the station or end it."""
    if _fork.pipe is None:
        return
    reader, writer = _fork.pipe
    os.close(writer)
    try:
        done = select.poll()
        done.register(reader)
        done.poll(_MAX_WAIT_MS)
    finally:
        os.close(reader)


def _in_child() -> None:
    try:
        _signals.forget_parent()
        _native.forget_parent()
        _shutdown.forget_parent()
        _output.forget_parent()
        _cancellation.forget_parent()
        _uncaught.forget_parent()
        _descriptors.let_go(_fork.descriptors)
    finally:
        if _fork.pipe is not None:
            for descriptor in _fork.pipe:
                os.close(descriptor)
