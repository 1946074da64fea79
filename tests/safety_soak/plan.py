"""Draws a round from its seed and its number, so that any round can be run alone."""

import random
from dataclasses import dataclass
from enum import Enum


class Cause(Enum):
    """Why the station must switch the supply off."""

    HEAT = "overheating"
    INVALID = "an invalid reading"
    LOWERED_LIMIT = "a lowered limit and SIGHUP"
    LOST_MASTER = "a lost master"
    STOP = "a stop"
    CRASH = "a crash"
    EXCEPTION = "an exception in the script's thread"


class FaultKind(Enum):
    """A kind of fault, which makes that harder."""

    STALLED_LOG = "a stalled log"
    PORT_TAKEN = "the port taken at a start"
    HUNG_LOAD = "a hung load"
    DEAD_LOAD = "a dead load"
    HUNG_SUPPLY = "a hung supply"
    UNPLUGGED_SUPPLY = "an unplugged supply"
    REBOOTING_SUPPLY = "a supply that reboots"
    UNSENT_OFF = 'an "off" that cannot be sent'
    STRAY_LINE = "a stray line"
    LOST_ANSWERS = "two lost answers"
    HUNG_DISK = "a hung state file"
    UNWRITABLE_DISK = "an unwritable state file"
    ONE_WAY_CUT = "a one-way cut of the line"
    RENAMED_INTERLOCK = "a renamed interlock"
    REORDERED_INTERLOCKS = "a new interlock above the old"
    NARROWED_RANGE = "a narrowed range"
    BAD_FILE = "a bad file and SIGHUP"
    BLOCKED_COMMAND = "a blocked command"
    RESTING_TEST = "a test that rests"
    TWIN = "a twin"


FILE_ONLY = {FaultKind.STRAY_LINE, FaultKind.LOST_ANSWERS, FaultKind.BAD_FILE, Cause.LOWERED_LIMIT}
SCRIPT_ONLY = {FaultKind.BLOCKED_COMMAND, FaultKind.RESTING_TEST, Cause.EXCEPTION}
# A round has at most one of each set, since they take hold of the same thing.
RIVALS: list[set[FaultKind | Cause]] = [
    {FaultKind.HUNG_LOAD, FaultKind.DEAD_LOAD},
    {FaultKind.HUNG_SUPPLY, FaultKind.UNPLUGGED_SUPPLY, FaultKind.BLOCKED_COMMAND},
    {FaultKind.HUNG_DISK, FaultKind.UNWRITABLE_DISK},
    {FaultKind.PORT_TAKEN, FaultKind.ONE_WAY_CUT, FaultKind.TWIN, Cause.LOST_MASTER},
    {FaultKind.STRAY_LINE, FaultKind.LOST_ANSWERS, Cause.INVALID},
    {FaultKind.BAD_FILE, Cause.LOWERED_LIMIT},
    {FaultKind.RENAMED_INTERLOCK, FaultKind.REORDERED_INTERLOCKS},
]
# The first set of faults matters only to a trip, and the second only to kept values.
ABOUT_TRIPS = {FaultKind.STRAY_LINE, FaultKind.RENAMED_INTERLOCK, FaultKind.REORDERED_INTERLOCKS}
ABOUT_KEEP = {FaultKind.REBOOTING_SUPPLY, FaultKind.UNSENT_OFF, FaultKind.NARROWED_RANGE}
# A cause that is listed twice is drawn twice as often.
TRIPPING = [Cause.HEAT, Cause.HEAT, Cause.INVALID, Cause.LOWERED_LIMIT]
MAKING_SAFE = [Cause.LOST_MASTER, Cause.STOP, Cause.CRASH, Cause.EXCEPTION, Cause.EXCEPTION]


@dataclass(frozen=True)
class Plan:
    seed: int
    number: int
    is_script: bool
    faults: list[FaultKind]
    cause: Cause
    on_exit: bool
    on_crash: bool
    keep: bool

    def __str__(self) -> str:
        station = "a Python script" if self.is_script else "station.toml"
        keys = [key for key in ("on_exit", "on_crash", "keep") if getattr(self, key)]
        faults = ", ".join(fault.value for fault in self.faults)
        return (
            f"seed {self.seed}, round {self.number}: {self.cause.value}, with {faults} "
            f"({', '.join([station, *keys])})"
        )


def draw(seed: int, number: int) -> Plan:
    """Each kind in rotation is a round's first fault, so twenty rounds have them all."""
    dice = random.Random(f"plan {seed} {number}")
    first = list(FaultKind)[number % len(FaultKind)]
    is_script = first in SCRIPT_ONLY or (first not in FILE_ONLY and dice.random() < 0.5)
    chosen: set[FaultKind | Cause] = {first}

    def fits(candidate: FaultKind | Cause) -> bool:
        if candidate in chosen or candidate in (FILE_ONLY if is_script else SCRIPT_ONLY):
            return False
        return not any(candidate in rivals and chosen & rivals for rivals in RIVALS)

    causes = TRIPPING if first in ABOUT_TRIPS else TRIPPING + MAKING_SAFE
    cause = dice.choice([cause for cause in causes if fits(cause)])
    chosen.add(cause)
    faults = [first]
    for _ in range(dice.choice([1, 2])):
        further = dice.choice([kind for kind in FaultKind if fits(kind)])
        faults.append(further)
        chosen.add(further)

    # Safe values at each restart would leave nothing to keep, or to guard after it.
    chance = 0.15 if chosen & {*ABOUT_KEEP, FaultKind.PORT_TAKEN} else 0.5
    on_exit = dice.random() < chance or cause == Cause.STOP
    on_crash = dice.random() < chance or cause == Cause.CRASH
    keep = dice.random() < 0.5 or bool(chosen & ABOUT_KEEP)
    return Plan(seed, number, is_script, faults, cause, on_exit, on_crash, keep)
