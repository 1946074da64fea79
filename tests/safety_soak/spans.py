"""Stretches of time. A list of them is in order, and has no overlaps."""

import math
from typing import NamedTuple


class Span(NamedTuple):
    start: float
    end: float = math.inf

    def has(self, time: float) -> bool:
        return self.start <= time <= self.end


def both(first: list[Span], second: list[Span]) -> list[Span]:
    """The times that are in both."""
    overlaps = []
    for one in first:
        for other in second:
            overlap = Span(max(one.start, other.start), min(one.end, other.end))
            if overlap.start < overlap.end:
                overlaps.append(overlap)
    return overlaps


def without(spans: list[Span], holes: list[Span]) -> list[Span]:
    for hole in holes:
        spans = both(spans, [Span(-math.inf, hole.start), Span(hole.end)])
    return spans


def lasting(spans: list[Span], seconds: float) -> list[Span]:
    """Those that last at least this long."""
    return [span for span in spans if span.end - span.start >= seconds]


def within(spans: list[Span], time: float) -> bool:
    return any(span.has(time) for span in spans)
