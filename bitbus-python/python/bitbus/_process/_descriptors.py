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

# The epoll descriptors that appeared while a station or master was started.
_epolls: set[int] = set()


@contextlib.contextmanager
def opening() -> Iterator[None]:
    """Goes around the start of a station or master, to learn of the runtimes that it makes."""
    before = _native_epolls()
    try:
        yield
    finally:
        after = _native_epolls()
        _epolls.intersection_update(after)
        _epolls.update(after - before)


def find() -> dict[int, int]:
    """The inode of each descriptor that is a socket, a serial port or a directory's lock."""
    if not _epolls:
        return {}

    found: dict[int, int] = {}
    for epoll in list(_epolls):
        found.update(_watched_by(epoll))

    watched_inodes = set(found.values())
    for descriptor, target in _open_descriptors().items():
        inode = _inode(descriptor)
        if inode is None:
            continue
        # A serial port has several descriptors, which share its lock.
        is_port = inode in watched_inodes and "FLOCK" in _info(descriptor)
        if is_port or _DIRECTORY_LOCK.search(target):
            found[descriptor] = inode
    return found


def let_go(found_before_the_fork: dict[int, int]) -> None:
    """Points the child's copies at /dev/null.

    They are not closed. Their numbers would be used again, and native code that still has one could
    then close a file of the child's.
    """
    # The parent's lines ran on between that search and the fork, so both lists count.
    found = [*found_before_the_fork.items(), *find().items()]
    _epolls.clear()
    if not found:
        return
    with open(os.devnull, "r+b") as nowhere:
        for descriptor, inode in found:
            # The number may have gone to another file since it was found.
            if _inode(descriptor) == inode:
                os.dup2(nowhere.fileno(), descriptor, inheritable=False)


def _native_epolls() -> set[int]:
    epolls = [number for number, target in _open_descriptors().items() if target == _EPOLL]
    return {epoll for epoll in epolls if _watched_by(epoll)}


def _watched_by(epoll: int) -> dict[int, int]:
    """The inode of each descriptor that tokio watches with this epoll.

    Tokio's watches are edge-triggered. Python's are not, which tells its epolls from ours.
    """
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
