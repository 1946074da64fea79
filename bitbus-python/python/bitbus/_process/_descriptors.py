"""Finds the descriptors of stations and masters, so that a forked child can let go of them.

An exec closes them, but a plain fork copies them, and the child would keep ports and locks. The
native module keeps no list of them. Linux does: every socket and serial port is registered with
the epoll of one of the module's runtimes, and /proc shows what an epoll watches.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator

_EPOLL = "anon_inode:[eventpoll]"
_EDGE_TRIGGERED = 1 << 31
_WATCHED = re.compile(r"tfd:\s*(\d+) events:\s*(\w+) .* ino:(\w+)")
_DIRECTORY_LOCK = re.compile(r"/\.bitbus/[^/]+\.lock( \(deleted\))?$")

_epolls: set[int] = set()


@contextlib.contextmanager
def opening() -> Iterator[None]:
    """Around the start of a station or master, to learn of the runtimes that it makes."""
    before = _native_epolls()
    try:
        yield
    finally:
        after = _native_epolls()
        _epolls.intersection_update(after)
        _epolls.update(after - before)


def find() -> dict[int, int]:
    """Each of them, with its inode."""
    if not _epolls:
        return {}
    found: dict[int, int] = {}
    for epoll in list(_epolls):
        found.update(_watched_by(epoll))
    watched_inodes = set(found.values())
    for descriptor, target in _open_descriptors().items():
        if (inode := _inode(descriptor)) is None:
            continue
        # A serial port has several descriptors, which share its lock.
        is_port = inode in watched_inodes and "FLOCK" in _info(descriptor)
        if is_port or _DIRECTORY_LOCK.search(target):
            found[descriptor] = inode
    return found


def let_go(found_before_the_fork: dict[int, int]) -> None:
    """In the child. The numbers stay taken, so that nothing native can close a file of its own."""
    # The parent's lines went on between that search and the fork, and have gone on since.
    found = [*found_before_the_fork.items(), *find().items()]
    _epolls.clear()
    if not found:
        return
    with open(os.devnull, "r+b") as nowhere:
        for descriptor, inode in found:
            if _inode(descriptor) == inode:
                os.dup2(nowhere.fileno(), descriptor, inheritable=False)


def _native_epolls() -> set[int]:
    epolls = [number for number, target in _open_descriptors().items() if target == _EPOLL]
    return {epoll for epoll in epolls if _watched_by(epoll)}


def _watched_by(epoll: int) -> dict[int, int]:
    """Tokio's watches are edge-triggered. Python's are not, should it have reused the number."""
    watched = {}
    for descriptor, events, inode in _WATCHED.findall(_info(epoll)):
        if int(events, 16) & _EDGE_TRIGGERED:
            watched[int(descriptor)] = int(inode, 16)
    return watched


def _open_descriptors() -> dict[int, str]:
    targets = {}
    with contextlib.suppress(OSError):
        for name in os.listdir("/proc/self/fd"):
            with contextlib.suppress(OSError):
                targets[int(name)] = os.readlink(f"/proc/self/fd/{name}")
    return targets


def _info(descriptor: int) -> str:
    try:
        with open(f"/proc/self/fdinfo/{descriptor}", "rb") as info:
            return info.read().decode(errors="replace")
    except OSError:
        return ""


def _inode(descriptor: int) -> int | None:
    try:
        return os.fstat(descriptor).st_ino
    except OSError:
        return None
