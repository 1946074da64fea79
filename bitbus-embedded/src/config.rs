//! A station's settings, and the check of an application's declarations.

use crate::application::{Application, Point};
use bitbus_link::Address;
use bitbus_proto::message::BufferSize;
use bitbus_proto::rac::NodeInfo;
use bitbus_proto::service;
use bitbus_proto::station::{Effect, Settings};
use core::marker::PhantomData;
use core::time::Duration;

/// A node's name travels in a field of this size.
const MAX_NAME_BYTES: usize = 6;
const DEFAULT_MASTER_TIMEOUT: Duration = Duration::from_secs(60);

/// Why a station cannot be set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum ConfigError {
    #[error("that is not a station address: use 1 to 250")]
    Address,
    #[error("that cannot name a node: use up to six ASCII characters")]
    Name,
}

/// The checked settings of a station that runs the application `A`.
#[must_use]
pub struct Config<A> {
    address: Address,
    name: &'static str,
    pub(crate) turnaround: Duration,
    pub(crate) master_timeout: Duration,
    application: PhantomData<fn(A)>,
}

impl<A: Application> Config<A> {
    /// Checks the address, and the name that a scan shows. A mistake in the application's points or
    /// commands stops the build, as two points of one name do here:
    ///
    /// ```compile_fail,E0080
    /// # use bitbus_embedded::*;
    /// # struct Twice;
    /// impl Application for Twice {
    ///     const POINTS: &[Point] = &[Point::new("a", Kind::Float), Point::new("a", Kind::Bits)];
    /// #   fn read(&mut self, _: usize) -> Result<Value, &'static str> { Err("") }
    /// }
    /// let config = Config::<Twice>::new(27, "twice");
    /// ```
    ///
    /// # Errors
    ///
    /// [`ConfigError::Address`] unless `address` is 1 to 250, and [`ConfigError::Name`] unless `name`
    /// is at most six printable ASCII characters.
    pub fn new(address: u8, name: &'static str) -> Result<Self, ConfigError> {
        const {
            check_points(A::POINTS);
            check_commands(A::COMMANDS);
        }
        let address = Address::new(address).map_err(|_| ConfigError::Address)?;
        let is_printable = name.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        if name.len() > MAX_NAME_BYTES || !is_printable {
            return Err(ConfigError::Name);
        }
        Ok(Self {
            address,
            name,
            turnaround: Duration::ZERO,
            master_timeout: DEFAULT_MASTER_TIMEOUT,
            application: PhantomData,
        })
    }

    /// The silence after which the master counts as lost. The default is 60 s. Keep it well above a
    /// round of polls, which takes 0.1 s for each station unless the master is set otherwise.
    pub fn master_timeout(self, master_timeout: Duration) -> Self {
        Self {
            master_timeout,
            ..self
        }
    }

    /// The pause before an answer, for a master whose driver is slow to let go. The default is none.
    pub fn turnaround(self, turnaround: Duration) -> Self {
        Self { turnaround, ..self }
    }

    pub(crate) fn settings(&self) -> Settings {
        let mut settings = Settings::new(self.address, NodeInfo::new(self.name, BufferSize::MAX));
        settings.turnaround = self.turnaround;
        for function in service::FILES {
            settings.offer(function, Effect::Reads);
        }
        for &function in A::COMMANDS {
            settings.offer(function, Effect::Changes);
        }
        settings
    }
}

/// Runs only in the compiler, where a panic stops the build.
const fn check_points(mut points: &[Point]) {
    while let [point, later @ ..] = points {
        if let Err(problem) = point.check() {
            panic!("{}", problem);
        }
        let mut others = later;
        while let [other, rest @ ..] = others {
            assert!(
                !point.clashes_with(other),
                "two points have one name or one address"
            );
            others = rest;
        }
        points = later;
    }
}

/// Runs only in the compiler too.
const fn check_commands(mut commands: &[u8]) {
    while let [function, rest @ ..] = commands {
        let is_free = matches!(*function, 0x01..=0xdf | service::START | service::STOP);
        assert!(
            is_free,
            "a command has a function of the framework's: use 0x01 to 0xdf"
        );
        commands = rest;
    }
}
