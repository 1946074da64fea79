//! What a station offers, and why its node refuses a command.

use crate::fields::Put;
use crate::rac::NodeInfo;
use crate::result::{self, Denial};
use crate::service;
use crate::sets::ByteSet;
use bitbus_link::Address;
use core::time::Duration;

/// Whether a read-only station may run a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It changes nothing, or tells its own reads from its writes.
    Reads,
    /// It may change something.
    Changes,
}

/// What a [`Node`](super::Node) must know of its station.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Its address.
    pub address: Address,
    /// Its name and its buffer size.
    pub node: NodeInfo,
    /// Whether task 10 exists.
    pub extensions: bool,
    /// Whether all that would change anything is refused.
    pub read_only: bool,
    /// A bit for each application task, 11 to 15, that takes raw messages.
    pub tasks: u16,
    /// The driver's pause between hearing a frame and sending one.
    pub turnaround: Duration,
    /// The functions that the driver can run.
    functions: ByteSet,
    /// Those of them that only read.
    queries: ByteSet,
}

impl Settings {
    /// A station with the extensions, and the functions that all have: echo, the clock and points.
    pub fn new(address: Address, node: NodeInfo) -> Self {
        let mut settings = Self {
            address,
            node,
            extensions: true,
            read_only: false,
            tasks: 0,
            turnaround: Duration::ZERO,
            functions: ByteSet::default(),
            queries: ByteSet::default(),
        };
        for function in [
            service::ECHO,
            service::READ_CLOCK,
            service::LIST_POINTS,
            service::READ_POINTS,
        ] {
            settings.offer(function, Effect::Reads);
        }
        settings.offer(service::SET_CLOCK, Effect::Changes);
        settings.offer(service::WRITE_POINT, Effect::Changes);
        settings
    }

    /// Adds a function that the driver can run. The node refuses all others by itself.
    pub fn offer(&mut self, function: u8, effect: Effect) {
        self.functions.insert(function);
        if effect == Effect::Reads {
            self.queries.insert(function);
        }
    }

    /// Whether the application takes raw messages to `task`.
    pub(super) fn has_task(&self, task: u8) -> bool {
        self.tasks >> (task & 0x0f) & 1 == 1
    }

    /// Whether the station has this command's function, and may run it.
    pub(super) fn admit(&self, command: &[u8]) -> Result<(), NotStarted> {
        let function = *command.first().ok_or(NotStarted::NoFunctionByte)?;
        if !self.functions.contains(function) {
            return Err(NotStarted::NoHandler(function));
        }
        if self.read_only && !self.queries.contains(function) {
            return Err(NotStarted::ReadOnly);
        }
        Ok(())
    }
}

/// Why a node refused a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NotStarted {
    /// The command is empty.
    NoFunctionByte,
    /// The station does not offer this function.
    NoHandler(u8),
    /// The function may change something, and the station is read-only.
    ReadOnly,
    /// It is a broadcast reset, which RAC's protection forbids.
    Protected,
    /// There is no room to run it now.
    Busy,
    /// It does not fit in the station's buffers.
    TooLong,
}

impl NotStarted {
    /// Appends the reply that says so.
    pub fn put<P: Put>(self, out: P) -> P {
        let (code, reason) = match self {
            Self::NoFunctionByte => (result::BAD_ARGUMENTS, "the command has no function byte"),
            Self::NoHandler(service::START | service::STOP) => (
                result::UNKNOWN_FUNCTION,
                "no handler for it: give the station `on_start` and `on_stop`",
            ),
            Self::NoHandler(function) if service::FILES.contains(&function) => (
                result::UNKNOWN_FUNCTION,
                "this station keeps no files: give it a file store",
            ),
            Self::NoHandler(function) => {
                // Written by hand, since formatting would take kilobytes of firmware.
                let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble & 0x0f)];
                let out =
                    Denial::new(result::UNKNOWN_FUNCTION, "no handler for function 0x").put(out);
                return out.bytes(&[digit(function >> 4), digit(function)]);
            }
            Self::ReadOnly => (result::READ_ONLY, "this station is read-only"),
            Self::Protected => (result::READ_ONLY, "this station is protected"),
            Self::Busy => (
                result::BUSY,
                "too many commands are running: wait for some to finish",
            ),
            Self::TooLong => (
                result::BAD_ARGUMENTS,
                "the command is too long for this station: send less",
            ),
        };
        Denial::new(code, reason).put(out)
    }
}
