"""A bus with no hardware, and its faults."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from . import _native
from ._values import whole_number


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What goes wrong on a `SimBus`. Chances are 0 to 1, and times are seconds."""

    bit_error_rate: float = 0.0
    loss: float = 0.0
    """The chance that a frame vanishes."""
    collisions: float = 0.0
    """The chance that a frame meets a stray transmission."""
    delay: tuple[float, float] = (0.0, 0.0)
    """The chance that a sender is held up, and the longest time."""
    splitting: tuple[float, float] = (0.0, 0.0)
    """The chance that a frame arrives in pieces, and the gap between them."""
    echo: bool = False
    """Every node hears what it sends."""
    deafness: float = 0.0
    """Stations miss frames that begin this soon after an answer."""
    power_cycles: tuple[float, float] | None = None
    """About how often each station loses power, and for how long. For stations started later."""
    drift_ppm: float = 0.0
    """How fast or slow the clocks run. For stations started later."""

    def __post_init__(self) -> None:
        chances = self.bit_error_rate, self.loss, self.collisions, self.delay[0], self.splitting[0]
        if not all(0 <= chance <= 1 for chance in chances):
            raise ValueError("a chance is from 0 to 1: for 5%, write 0.05")


class BusStats(NamedTuple):
    """Counts of frames on a `SimBus`."""

    frames: int
    lost: int
    corrupted: int
    undetected: int
    collisions: int


class SimBus:
    """A simulated bus, in real time. Give it to stations and a master in place of a URL.

    Args:
        rate: Bits a second.
        uart: Simulates serial ports, and not BITBUS's own signal.
        seed: Chooses the sequence of faults.
        latency: Seconds by which each sender is held up, as by a USB adapter.
    """

    def __init__(
        self,
        rate: int = 375_000,
        *,
        faults: Faults | None = None,
        uart: bool = False,
        seed: int = 0,
        latency: float = 0.0,
    ) -> None:
        rate = whole_number("rate", rate, 1, 2**32 - 1)
        self._native = _native.SimBus(rate, uart, seed, latency)
        self.set_faults(faults)

    def set_faults(self, faults: Faults | None) -> None:
        """Changes the faults while it runs. `None` ends them all."""
        self._native.set_faults(faults or Faults())

    def set_power(self, address: int, on: bool) -> None:
        """Cuts a station off, or lets it come back as after a reset.

        Raises `ValueError` if no station has been started at that address.
        """
        is_known = self._native.set_power(whole_number("address", address, 1, 250), on)
        if not is_known:
            raise ValueError(f"no station {address} has been started on this bus")

    def stats(self) -> BusStats:
        """What it has carried and done so far."""
        return BusStats(*self._native.stats())


def native_line(line: str | SimBus) -> str | _native.SimBus:
    """A user's `line` argument, as the native module takes it."""
    if isinstance(line, SimBus):
        return line._native
    if not isinstance(line, str):
        raise TypeError(f"{line!r} is no line: give a URL such as tcp://HOST:4149, or a SimBus")
    if line.startswith(("http://", "https://")):
        raise ValueError(f"{line} is a running master, and no line: use bitbus.connect()")
    return line
