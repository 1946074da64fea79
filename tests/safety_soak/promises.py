"""The times that the station promises, for the settings that the soak gives it. In seconds."""

from dataclasses import dataclass

PERIOD = 0.25
TIMEOUT = 1.0
MASTER_TIMEOUT = 6.0

# For the delays that the clock cannot see, such as those of an unoptimised build.
MARGIN = 0.75
# By then the station has seen a cause, and saved what follows from it.
SEEN_WITHIN = PERIOD + TIMEOUT + MARGIN
# One sample, one exchange with the supply, half a second for other instruments, and one retry.
OFF_WITHIN = PERIOD + TIMEOUT + 0.5 + 0.25 + MARGIN
# The pause between attempts to connect.
RECONNECT = 1.0
# A supply that hung is first brought back in step.
OFF_AFTER_HANG = 5 * TIMEOUT + MARGIN
# After a stray line: one timeout to notice it, and two to get in step again.
BACK_IN_STEP = 3 * TIMEOUT
UNCONFIRMED_AFTER = 2.0
# By then a master has a link, and has scanned the station.
SCANNED_WITHIN = 4.0
RESTORED_WITHIN = 30.0
# A program that has not spoken to an instrument by then is held to its duties all the same.
STARTED_WITHIN = 8.0


@dataclass(frozen=True)
class Terms:
    """What a round's settings ask of the station."""

    on_exit: bool = False
    on_crash: bool = False
    keep: bool = False
    sensor_delay: float = 0.0
    """How much later than usual a reading may come."""
    supply_hangs: bool = False
    """Otherwise a supply that cannot be reached refuses connections."""
