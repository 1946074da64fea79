"""A clock that leaves out the time in which this machine was too busy to run us."""

import asyncio
import time
from collections.abc import Callable

TICK = 0.05
# Timers are this late even on an idle machine.
USUAL_DELAY = 0.002
# The programs under test wait for a processor as we do, and do so several times for one act.
DELAY_WEIGHT = 3
# After a delay this long, a simulated instrument may really have missed its timeout.
STALL = 0.4


class Clock:
    """Every deadline is in this time. It is never faster than real time."""

    def __init__(self) -> None:
        self.now = 0.0
        self.on_stall: set[Callable[[float], None]] = set()

    async def run(self) -> None:
        while True:
            before = time.monotonic()
            await asyncio.sleep(TICK)
            delay = max(0.0, time.monotonic() - before - TICK - USUAL_DELAY)
            # With no delay that is a whole tick, and it is less the later this task was woken.
            self.now += TICK * TICK / (TICK + DELAY_WEIGHT * delay)
            if delay > STALL:
                for listener in self.on_stall:
                    listener(delay)

    async def sleep(self, seconds: float) -> None:
        end = self.now + seconds
        while self.now < end:
            await asyncio.sleep(max(TICK, end - self.now))

    async def until(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Whether the condition came true in that time."""
        end = self.now + seconds
        while not condition():
            if self.now >= end:
                return False
            await asyncio.sleep(0.1)
        return True
