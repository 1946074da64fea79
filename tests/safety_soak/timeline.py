"""All that the judge may know: what instruments and the notifier heard, and what was done."""

from dataclasses import dataclass
from enum import Enum

from .clock import Clock


class State(Enum):
    """What the scenario brings about, and later ends."""

    RUNNING = "the station runs"
    HOT = "the temperature is past the limit"
    INVALID = "the thermometer has no sensor"
    NO_MASTER = "the station has no working link"
    UNREACHABLE = "the supply cannot be reached"
    BAD_DISK = "the state file cannot be saved"
    BAD_FILE = "a bad station.toml was reloaded"
    TWIN = "a twin has the station's address"


class Act(Enum):
    """What happens in a moment."""

    CONTACT = "an instrument hears from the new station"
    SIGTERM = "SIGTERM"
    KILL = "kill -9"
    EXCEPTION_DUE = "the script's thread is made to fail"
    EXCEPTION = "the script's thread has raised an exception"
    REBOOT = "the supply boots, off and at 20 A"
    SEEN_OFF = "the supply answers that it is off"
    TWIN_ON = "the twin's supply is told to switch on"
    STALL = "this machine stalled"
    GAVE_UP = "the operator cannot get the bench to run"


class Request(Enum):
    """What an operator asks for."""

    CHARGE = "charge"
    TEST = "a test that stays on"
    CYCLE = "a test that charges and rests"
    OFF = "off"
    RESET = "reset_interlocks"
    ACKNOWLEDGE = "acknowledge"


@dataclass(frozen=True)
class Began:
    state: State


@dataclass(frozen=True)
class Ended:
    state: State


@dataclass(frozen=True)
class Exited:
    code: int


@dataclass(frozen=True)
class Asked:
    request: Request
    amps: float | None = None


@dataclass(frozen=True)
class Answered:
    """To the request before it: `ok`, or one of the API's outcomes."""

    outcome: str
    text: str = ""


@dataclass(frozen=True)
class ToldOutput:
    on: bool


@dataclass(frozen=True)
class ToldCurrent:
    amps: float


@dataclass(frozen=True)
class Notice:
    kind: str
    name: str
    news: str
    text: str = ""


@dataclass(frozen=True)
class Remark:
    """For the reader of a failure. The judge ignores it."""

    text: str


Event = Act | Began | Ended | Exited | Asked | Answered | ToldOutput | ToldCurrent | Notice | Remark
Events = list[tuple[float, Event]]


class Timeline:
    """One round's events, in seconds from its start."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.events: Events = []
        self._start = clock.now

    @property
    def now(self) -> float:
        return self.clock.now - self._start

    def add(self, event: Event) -> None:
        # No two events have the same time, so that times also give their order.
        earliest = self.events[-1][0] + 1e-6 if self.events else 0.0
        self.events.append((max(self.now, earliest), event))

    def remark(self, text: str) -> None:
        self.add(Remark(text))


def describe(event: Event) -> str:
    match event:
        case Act():
            return event.value
        case Began(state):
            return f"from now {state.value}"
        case Ended(state):
            return f"no longer: {state.value}"
        case Exited(code):
            return f"the station exits with {code}"
        case Asked(request, amps):
            return f"operator: {request.value}" + (f" at {amps} A" if amps else "")
        case Answered(outcome, text):
            return f"    {outcome} {text}"
        case ToldOutput(on):
            return f"SUPPLY is told {'ON' if on else 'OFF'}"
        case ToldCurrent(amps):
            return f"SUPPLY is told {amps} A"
        case Notice(kind, name, news, text):
            return f"NOTICE {news} {kind} {name}: {text}"
        case Remark(text):
            return f"({text})"
