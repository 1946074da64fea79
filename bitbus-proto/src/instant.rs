//! The time that drivers give to the state machines.

use core::ops::{Add, AddAssign, Sub};
use core::time::Duration;

/// A time on the driver's steady clock, in nanoseconds since the driver started.
///
/// Its arithmetic saturates: 64 bits last 584 years, and a difference is never negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(u64);

impl Instant {
    /// When the driver started.
    pub const START: Self = Self(0);

    /// This many nanoseconds after the start.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// The nanoseconds since the start.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }
}

/// `time` in nanoseconds, saturating.
pub(crate) const fn nanos(time: Duration) -> u64 {
    // Past 2³⁴ s the product would not fit. The test is cheaper than a checked multiplication.
    match time.as_secs() {
        seconds @ ..0x4_0000_0000 => seconds * 1_000_000_000 + time.subsec_nanos() as u64,
        _ => u64::MAX,
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    #[inline]
    fn add(self, time: Duration) -> Self {
        Self(self.0.saturating_add(nanos(time)))
    }
}

impl AddAssign<Duration> for Instant {
    fn add_assign(&mut self, time: Duration) {
        *self = *self + time;
    }
}

impl Sub<Duration> for Instant {
    type Output = Self;

    #[inline]
    fn sub(self, time: Duration) -> Self {
        Self(self.0.saturating_sub(nanos(time)))
    }
}

impl Sub for Instant {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// The earlier of two deadlines, where `None` is never.
#[cfg(feature = "alloc")]
pub(crate) fn earliest(one: Option<Instant>, other: Option<Instant>) -> Option<Instant> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        _ => one.or(other),
    }
}
