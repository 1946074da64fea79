"""Sums up a timeline: what the supply did, what operators wanted, and what the station owed."""

import math
from dataclasses import dataclass
from functools import cached_property

from . import promises
from .promises import Terms
from .spans import Span, both, lasting, within, without
from .timeline import (
    Act,
    Answered,
    Asked,
    Began,
    Ended,
    Event,
    Events,
    Exited,
    Notice,
    Request,
    State,
    ToldOutput,
)

SWITCHING_ON = (Request.CHARGE, Request.TEST, Request.CYCLE)


@dataclass(frozen=True)
class Attempt:
    """What an operator asked for, with its answer."""

    request: Request
    amps: float | None
    asked: float
    answered: float
    outcome: str

    @property
    def may_have_run(self) -> bool:
        return self.outcome not in ("refused", "never_sent")


@dataclass(frozen=True)
class Duty:
    """The station must switch the supply off."""

    cause: State | Act
    start: float
    """When the time for that begins to count."""
    certain: float
    """By then the station cannot have missed the cause."""

    @property
    def is_trip(self) -> bool:
        return self.cause in (State.HOT, State.INVALID)


class Summary:
    """What the rules ask of a round, worked out from its events."""

    def __init__(self, terms: Terms, events: Events, end: float) -> None:
        self.terms = terms
        self.events = events
        self.end = end

    def times(self, wanted: Event) -> list[float]:
        return [time for time, event in self.events if event == wanted]

    def next_time(self, wanted: Event, after: float) -> float:
        return next((time for time in self.times(wanted) if time > after), math.inf)

    def during(self, state: State) -> list[Span]:
        starts = self.times(Began(state))
        return [Span(start, min(self.next_time(Ended(state), start), self.end)) for start in starts]

    @cached_property
    def notices(self) -> list[tuple[float, Notice]]:
        return [(time, event) for time, event in self.events if isinstance(event, Notice)]

    @cached_property
    def exits(self) -> list[tuple[float, int]]:
        return [(time, event.code) for time, event in self.events if isinstance(event, Exited)]

    @cached_property
    def attempts(self) -> list[Attempt]:
        attempts = []
        answers = [(time, event) for time, event in self.events if isinstance(event, Answered)]
        for asked, event in self.events:
            if isinstance(event, Asked):
                later = ((time, answer) for time, answer in answers if time > asked)
                answered, answer = next(later, (self.end, Answered("unknown")))
                attempts.append(Attempt(event.request, event.amps, asked, answered, answer.outcome))
        return attempts

    def granted(self, *requests: Request) -> list[Attempt]:
        """Those requests of these kinds that may have run."""
        return [
            attempt
            for attempt in self.attempts
            if attempt.request in requests and attempt.may_have_run
        ]

    @cached_property
    def supply_on(self) -> list[Span]:
        spans: list[Span] = []
        for time, event in self.events:
            is_on = bool(spans) and spans[-1].end == math.inf
            if event == ToldOutput(True) and not is_on:
                spans.append(Span(time))
            if event in (ToldOutput(False), Act.REBOOT) and is_on:
                spans[-1] = Span(spans[-1].start, time)
        return spans

    def off_at_or_after(self, time: float) -> float:
        return next((span.end for span in self.supply_on if span.has(time)), time)

    @cached_property
    def guarded(self) -> list[Span]:
        """When a station should be at work. One that ends by itself is not let off."""
        spans = []
        for run in self.during(State.RUNNING):
            contact = self.next_time(Act.CONTACT, run.start)
            start = min(contact, run.start + promises.STARTED_WITHIN)
            end = run.end
            if not self.terms.on_exit:
                end = min(end, self.next_time(Act.SIGTERM, run.start))
            if start < end:
                spans.append(Span(start, end))
        return spans

    @cached_property
    def heard(self) -> list[Span]:
        """When the master can know how the station is."""
        stops = self.times(Act.SIGTERM)
        stopping = [Span(stop, self.next_time(Ended(State.RUNNING), stop)) for stop in stops]
        deaf = self.during(State.NO_MASTER) + self.during(State.TWIN) + stopping
        return without(self.guarded, deaf)

    @cached_property
    def duties(self) -> list[Duty]:
        """Each time that the station had to switch off, in order."""
        duties = []
        delays = {
            State.HOT: self.terms.sensor_delay,
            State.INVALID: self.terms.sensor_delay,
            State.NO_MASTER: promises.MASTER_TIMEOUT,
        }
        for state, delay in delays.items():
            watched = both(self.during(state), self.guarded)
            for span in lasting(watched, delay + promises.SEEN_WITHIN):
                start = span.start + delay
                duties.append(Duty(state, start, start + promises.SEEN_WITHIN))

        for time in self.times(Act.EXCEPTION):
            duties.append(Duty(Act.EXCEPTION, time, time + promises.SEEN_WITHIN))
        if self.terms.on_exit:
            duties += [Duty(Act.SIGTERM, time, time) for time in self.times(Act.SIGTERM)]
        if self.terms.on_crash:
            duties += [Duty(Act.KILL, time, time) for time in self.crashes]
        return sorted(duties, key=lambda duty: duty.start)

    @cached_property
    def crashes(self) -> list[float]:
        """The kills of stations that were not stopping already."""
        crashes = []
        for run in self.during(State.RUNNING):
            kill = self.next_time(Act.KILL, run.start)
            if run.has(kill) and self.next_time(Act.SIGTERM, run.start) > kill:
                crashes.append(kill)
        return crashes

    def open_span(self, duty: Duty) -> Span:
        """Until the supply is off. An operator may overrule a safe state, but not a trip."""
        ends = [self.off_at_or_after(duty.start)]
        if not duty.is_trip:
            ends += [
                attempt.asked
                for attempt in self.granted(*SWITCHING_ON)
                if attempt.asked > duty.start
            ]
        return Span(duty.start, min(ends))

    @cached_property
    def trips(self) -> list[Span]:
        """When an interlock must be holding the supply off."""
        causes = self.during(State.HOT) + self.during(State.INVALID)
        resets = [
            attempt
            for attempt in self.granted(Request.RESET)
            if not within(causes, attempt.answered)
        ]
        trips = []
        for duty in self.duties:
            if duty.is_trip:
                ends = [attempt.asked for attempt in resets if attempt.answered > duty.start]
                trips.append(Span(duty.certain, min(ends, default=math.inf)))
        return trips
