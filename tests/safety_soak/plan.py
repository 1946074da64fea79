"""Draws a round from its seed and its number, so that any round can be run alone."""

import random
from dataclasses import dataclass
from enum import Enum


class Cause(Enum):
    HEAT = "overheating"
    INVALID = "an invalid reading"
    LOWERED_LIMIT = "a lowered limit and SIGHUP"
    LOST_MASTER = "a lost master"
    STOP = "a stop"
    CRASH = "a crash"
    EXCEPTION = "an exception in the script's thread"


class Kind(Enum):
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


FILE_ONLY = {Kind.STRAY_LINE, Kind.LOST_ANSWERS, Kind.BAD_FILE, Cause.LOWERED_LIMIT}
SCRIPT_ONLY = {Kind.BLOCKED_COMMAND, Kind.RESTING_TEST, Cause.EXCEPTION}
# A round has at most one of each set, since they take hold of the same thing.
RIVALS: list[set[Kind | Cause]] = [
    {Kind.HUNG_LOAD, Kind.DEAD_LOAD},
    {Kind.HUNG_SUPPLY, Kind.UNPLUGGED_SUPPLY, Kind.BLOCKED_COMMAND},
    {Kind.HUNG_DISK, Kind.UNWRITABLE_DISK},
    {Kind.PORT_TAKEN, Kind.ONE_WAY_CUT, Kind.TWIN, Cause.LOST_MASTER},
    {Kind.STRAY_LINE, Kind.LOST_ANSWERS, Cause.INVALID},
    {Kind.BAD_FILE, Cause.LOWERED_LIMIT},
    {Kind.RENAMED_INTERLOCK, Kind.REORDERED_INTERLOCKS},
]
# These troubles matter only to a trip, and those only to kept values.
ABOUT_TRIPS = {Kind.STRAY_LINE, Kind.RENAMED_INTERLOCK, Kind.REORDERED_INTERLOCKS}
ABOUT_KEEP = {Kind.REBOOTING_SUPPLY, Kind.UNSENT_OFF, Kind.NARROWED_RANGE}
TRIPPING = [Cause.HEAT, Cause.HEAT, Cause.INVALID, Cause.LOWERED_LIMIT]
MAKING_SAFE = [Cause.LOST_MASTER, Cause.STOP, Cause.CRASH, Cause.EXCEPTION, Cause.EXCEPTION]


@dataclass(frozen=True)
class Plan:
    seed: int
    number: int
    is_script: bool
    troubles: list[Kind]
    cause: Cause
    on_exit: bool
    on_crash: bool
    keep: bool

    def __str__(self) -> str:
        station = "a Python script" if self.is_script else "station.toml"
        keys = [key for key in ("on_exit", "on_crash", "keep") if getattr(self, key)]
        troubles = ", ".join(trouble.value for trouble in self.troubles)
        return (
            f"seed {self.seed}, round {self.number}: {self.cause.value}, with {troubles} "
            f"({', '.join([station, *keys])})"
        )


def draw(seed: int, number: int) -> Plan:
    """The kinds take turns to be a round's first trouble, so twenty rounds have them all."""
    dice = random.Random(f"plan {seed} {number}")
    first = list(Kind)[number % len(Kind)]
    is_script = first in SCRIPT_ONLY or (first not in FILE_ONLY and dice.random() < 0.5)
    chosen: set[Kind | Cause] = {first}

    def fits(candidate: Kind | Cause) -> bool:
        if candidate in chosen or candidate in (FILE_ONLY if is_script else SCRIPT_ONLY):
            return False
        return not any(candidate in rivals and chosen & rivals for rivals in RIVALS)

    causes = TRIPPING if first in ABOUT_TRIPS else TRIPPING + MAKING_SAFE
    cause = dice.choice([cause for cause in causes if fits(cause)])
    chosen.add(cause)
    troubles = [first]
    for _ in range(dice.choice([1, 2])):
        troubles.append(dice.choice([kind for kind in Kind if fits(kind)]))
        chosen.add(troubles[-1])

    # Safe values at each restart would leave nothing to keep, or to guard after it.
    chance = 0.15 if chosen & {*ABOUT_KEEP, Kind.PORT_TAKEN} else 0.5
    on_exit = dice.random() < chance or cause == Cause.STOP
    on_crash = dice.random() < chance or cause == Cause.CRASH
    keep = dice.random() < 0.5 or bool(chosen & ABOUT_KEEP)
    return Plan(seed, number, is_script, troubles, cause, on_exit, on_crash, keep)
