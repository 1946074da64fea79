"""Stretches of time. A list of them is in order, and has no overlaps."""

import math
from typing import NamedTuple


class Span(NamedTuple):
    start: float
    end: float = math.inf

    def has(self, time: float) -> bool:
        return self.start <= time <= self.end


def both(first: list[Span], second: list[Span]) -> list[Span]:
    overlaps = (Span(max(a.start, b.start), min(a.end, b.end)) for a in first for b in second)
    return [span for span in overlaps if span.start < span.end]


def without(spans: list[Span], holes: list[Span]) -> list[Span]:
    for hole in holes:
        spans = both(spans, [Span(-math.inf, hole.start), Span(hole.end)])
    return spans


def lasting(spans: list[Span], seconds: float) -> list[Span]:
    return [span for span in spans if span.end - span.start >= seconds]


def within(spans: list[Span], time: float) -> bool:
    return any(span.has(time) for span in spans)
