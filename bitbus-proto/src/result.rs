//! The byte that begins the reply to a command or request. `docs/protocol.md` gives each meaning.
#![allow(missing_docs, reason = "the names say it")]

use crate::fields::{Malformed, Put};

pub const SUCCESS: u8 = 0x00;
/// The first of the application's codes, which end with 0xDF.
pub const FAILED: u8 = 0x01;
pub const UNKNOWN_FUNCTION: u8 = 0xe0;
pub const BAD_ARGUMENTS: u8 = 0xe1;
pub const BUSY: u8 = 0xe2;
pub const READ_ONLY: u8 = 0xe3;
/// The only failure after which the work may have been done.
pub const UNFINISHED: u8 = 0xe4;
pub const NOT_FOUND: u8 = 0xe5;
pub const STORAGE: u8 = 0xe6;
pub const BAD_NAME: u8 = 0xe7;
pub const CHANGED: u8 = 0xe8;
/// The body is a ticket with which to wait for the disk.
pub const WORKING: u8 = 0xe9;
pub const CLOCK_UNSET: u8 = 0xea;
pub const NO_SUCH_POINT: u8 = 0xeb;
pub const STALE_LIST: u8 = 0xec;
pub const OUT_OF_RANGE: u8 = 0xed;
pub const NOT_PASSED_ON: u8 = 0xee;
pub const INTERLOCKED: u8 = 0xef;

/// A failure whose reason is fixed text, and so needs no heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Denial {
    code: u8,
    reason: &'static str,
}

impl Denial {
    /// 0 means success, so it is taken as [`FAILED`].
    pub const fn new(code: u8, reason: &'static str) -> Self {
        Self {
            code: if code == SUCCESS { FAILED } else { code },
            reason,
        }
    }

    /// The result byte.
    pub const fn code(self) -> u8 {
        self.code
    }

    /// What the caller is told.
    pub const fn reason(self) -> &'static str {
        self.reason
    }

    /// Appends the whole reply.
    pub fn put<P: Put>(self, out: P) -> P {
        out.u8(self.code).bytes(self.reason.as_bytes())
    }
}

impl From<&'static str> for Denial {
    fn from(reason: &'static str) -> Self {
        Self::new(FAILED, reason)
    }
}

impl From<Malformed> for Denial {
    fn from(_: Malformed) -> Self {
        Self::new(BAD_ARGUMENTS, "the bytes do not have the expected layout")
    }
}
