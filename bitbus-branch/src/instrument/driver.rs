//! What a protocol must do for the task that owns an instrument.

use async_trait::async_trait;
use bitbus::points::{Datum, PointInfo};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, OwnedMutexGuard};

/// A point's value, or why the instrument's answer held none.
pub type Sample = Result<Datum, String>;

/// Sees the traffic with an instrument, in a form fit to print.
pub type Tap = Arc<dyn Fn(Direction, String) + Send + Sync>;

/// Which way traffic went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// To the instrument.
    Sent,
    /// From it.
    Heard,
}

/// What became of an exchange that did not succeed: the three outcomes of any command.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The instrument cannot be reached, and nothing was sent.
    #[error("{0}")]
    NeverSent(String),
    /// It, or its driver, said no.
    #[error("{0}")]
    Refused(String),
    /// No sound answer came.
    #[error("{0}")]
    Unknown(String),
}

impl Fault {
    /// What this fault means for a write that was to follow.
    pub(crate) fn before_sending(self) -> Self {
        match self {
            Self::Unknown(reason) => Self::NeverSent(reason),
            fault => fault,
        }
    }
}

/// What can be done with a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// It is sampled, and its point cannot be written.
    Read,
    /// It is written, and nothing can confirm that.
    Write,
    /// It is sampled, and each write is read back.
    ReadAndWrite,
}

/// How much depends on an answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Care {
    Usual,
    /// It is believed only once it is proved to be the answer to this question.
    Proven,
}

/// Whether something may wait for late answers to end, and for other housekeeping.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    Ordinary,
    /// It is the station's safety that writes.
    Urgent,
}

impl Urgency {
    /// From the flag that the public API has.
    pub fn of(is_urgent: bool) -> Self {
        if is_urgent {
            Self::Urgent
        } else {
            Self::Ordinary
        }
    }

    pub fn is_urgent(self) -> bool {
        self == Self::Urgent
    }
}

/// A point, and where its value is in the instrument.
#[derive(Debug)]
#[non_exhaustive]
pub struct Wired<Channel> {
    /// How the point is declared.
    pub info: PointInfo,
    /// A question, a register, or whatever else the driver goes by.
    pub channel: Channel,
}

/// Is held for the length of one exchange. Whoever else holds it knows that none is under way.
#[derive(Clone, Default)]
pub struct ExchangeLock(Arc<Mutex<()>>);

impl ExchangeLock {
    /// Those who wait get it in the order that they came.
    pub(crate) async fn hold(&self) -> OwnedMutexGuard<()> {
        self.0.clone().lock_owned().await
    }
}

/// Speaks one protocol to one instrument, or to the units on one port.
///
/// Calls never overlap, and each is left to finish unless it takes over 20 s. After a failure, the
/// driver must connect again by itself, and must not take a late answer for the next one.
#[async_trait]
pub trait Driver: Send + 'static {
    /// Where a point's value is.
    type Channel: Send + Sync + 'static;

    /// What can be done with this point.
    ///
    /// # Errors
    ///
    /// Why the channel cannot serve such a point. The message follows the point's name.
    fn check(&self, point: &Wired<Self::Channel>) -> Result<Access, String>;

    /// Checks a value in advance, so that a wrong safe value is not found out too late.
    ///
    /// # Errors
    ///
    /// Why it could never be written.
    fn check_value(&self, _point: &Wired<Self::Channel>, _value: &Datum) -> Result<(), String> {
        Ok(())
    }

    /// Reads one of the [`groups`](Self::groups), or a part of one, and gives a sample for each.
    ///
    /// # Errors
    ///
    /// [`Fault::NeverSent`] takes the whole port down, and [`Fault::Refused`] fails these points
    /// alone. After [`Fault::Unknown`] the owner finds out whether the unit still answers others.
    async fn read(&mut self, points: &[&Wired<Self::Channel>]) -> Result<Vec<Sample>, Fault>;

    /// Sends a value, once. The owner then reads it back. An urgent one should wait for nothing.
    ///
    /// # Errors
    ///
    /// The [`Fault`] becomes the write's outcome, so it must be `Unknown` if the write may have
    /// run.
    async fn write(
        &mut self,
        point: &Wired<Self::Channel>,
        value: &Datum,
        is_urgent: bool,
    ) -> Result<(), Fault>;

    /// Does what must come before a write. After it, the write may still be withdrawn.
    ///
    /// # Errors
    ///
    /// Any fault ends the write: as refused if it is [`Fault::Refused`], and else as never sent.
    async fn prepare(
        &mut self,
        _point: &Wired<Self::Channel>,
        _is_urgent: bool,
    ) -> Result<(), Fault> {
        Ok(())
    }

    /// Sorts points, by their indices, into those that one exchange can read. By default each is
    /// alone.
    fn groups(&self, points: &[&Wired<Self::Channel>]) -> Vec<Vec<usize>> {
        (0..points.len()).map(|index| vec![index]).collect()
    }

    /// Tells apart the units that share a port, so that a dead one does not fail the others.
    fn unit(&self, _channel: &Self::Channel) -> u8 {
        0
    }

    /// How long a read must have taken before it may be dropped for an urgent write. By default it
    /// never is. Any call is given 20 times this, if that is over 20 s.
    fn interruptible_after(&self) -> Option<Duration> {
        None
    }

    // The next three are between the owner and this crate's own drivers. A trait's method cannot be
    // private, so they are hidden.

    /// A driver that holds this lock for each exchange lets any call be dropped between two.
    #[doc(hidden)]
    fn exchange_lock(&self) -> Option<ExchangeLock> {
        None
    }

    /// Like [`read`](Self::read), but it first makes sure that the answer was to this question.
    #[doc(hidden)]
    async fn read_proven(
        &mut self,
        points: &[&Wired<Self::Channel>],
    ) -> Result<Vec<Sample>, Fault> {
        self.read(points).await
    }

    /// Whether it has heard anything unasked since the last call of this. An earlier answer may
    /// then have been the wrong one.
    #[doc(hidden)]
    fn take_slip(&mut self) -> bool {
        false
    }

    /// Is the last call before the driver is dropped by
    /// [`RunningInstrument::stop`](super::RunningInstrument::stop). It waits for late answers,
    /// which the port's next user would take for its own.
    async fn finish(&mut self) {}

    /// Shows all later traffic to `tap`.
    fn tap(&mut self, _tap: Tap) {}
}
