//! What a handler returns, and how that travels.

use crate::fields::Malformed;
use crate::function::MAX_SEGMENT;
use crate::result::{self, Denial};
use crate::text::printable;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::any::TypeId;
use core::fmt;

/// The most characters of a failure's body that are shown.
const MAX_SHOWN: usize = 500;

/// The body of a successful reply, or why there is none.
pub type HandlerResult = Result<Vec<u8>, Failure>;

/// A handler's "no": a result byte other than 0, and a body that usually says why.
///
/// `?` turns any error into one with the code [`FAILED`](Self::FAILED).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    code: u8,
    body: Vec<u8>,
}

impl Failure {
    /// The first of the application's codes, 0x01 to 0xDF.
    pub const FAILED: u8 = result::FAILED;
    /// Nobody handles the function.
    pub const UNKNOWN_FUNCTION: u8 = result::UNKNOWN_FUNCTION;
    /// The arguments make no sense.
    pub const BAD_ARGUMENTS: u8 = result::BAD_ARGUMENTS;
    /// Too much is running already. The handler was not started.
    pub const BUSY: u8 = result::BUSY;
    /// The station or the point is read-only.
    pub const READ_ONLY: u8 = result::READ_ONLY;
    /// The handler began but panicked, overran its time or gave a reply that could not be sent.
    /// Callers see this as [`Error::Unknown`](crate::Error::Unknown).
    pub const UNFINISHED: u8 = result::UNFINISHED;
    /// There is no such file.
    pub const NOT_FOUND: u8 = result::NOT_FOUND;
    /// The disk failed or is full.
    pub const STORAGE: u8 = result::STORAGE;
    /// The name is not allowed.
    pub const BAD_NAME: u8 = result::BAD_NAME;
    /// The file is not what the caller took it for.
    pub const CHANGED: u8 = result::CHANGED;
    /// The master's clock is not set.
    pub const CLOCK_UNSET: u8 = result::CLOCK_UNSET;
    /// There is no such point.
    pub const NO_SUCH_POINT: u8 = result::NO_SUCH_POINT;
    /// The station's points are not those that the caller listed.
    pub const STALE_LIST: u8 = result::STALE_LIST;
    /// The point cannot take that value.
    pub const OUT_OF_RANGE: u8 = result::OUT_OF_RANGE;
    /// Nothing was sent to the instrument behind the station, and nothing else was done. Callers
    /// see this as [`Error::NeverSent`](crate::Error::NeverSent).
    pub const NOT_PASSED_ON: u8 = result::NOT_PASSED_ON;
    /// An interlock forbids it.
    pub const INTERLOCKED: u8 = result::INTERLOCKED;

    /// A failure with the given code. 0 means success, so it is taken as [`FAILED`](Self::FAILED).
    pub fn new(code: u8, body: impl Into<Vec<u8>>) -> Self {
        Self {
            code: code.max(Self::FAILED),
            body: body.into(),
        }
    }

    /// The result byte.
    pub fn code(&self) -> u8 {
        self.code
    }

    /// What followed it.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// The body as text that is safe to print, or else as hex.
    pub fn text(&self) -> String {
        if let Ok(text) = str::from_utf8(&self.body) {
            let shown: String = text.chars().take(MAX_SHOWN).collect();
            return printable(&shown);
        }
        let shown_bytes = self.body.len().min(MAX_SHOWN / 2);
        hex::encode(&self.body[..shown_bytes])
    }
}

impl<E: core::error::Error + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        // A handler that cannot parse its arguments has been given bad ones.
        let code = if TypeId::of::<E>() == TypeId::of::<Malformed>() {
            Self::BAD_ARGUMENTS
        } else {
            Self::FAILED
        };
        Self::new(code, error.to_string())
    }
}

impl From<Denial> for Failure {
    fn from(denial: Denial) -> Self {
        Self::new(denial.code(), denial.reason())
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.body.is_empty() {
            write!(f, "result {:#04x}", self.code)
        } else {
            write!(f, "{} (result {:#04x})", self.text(), self.code)
        }
    }
}

/// A result byte and a body. One that does not fit in a segment becomes [`Failure::UNFINISHED`].
pub fn encode_reply(result: HandlerResult) -> Vec<u8> {
    let (code, mut body) = match result {
        Ok(body) => (result::SUCCESS, body),
        Err(failure) => (failure.code, failure.body),
    };
    if body.len() >= MAX_SEGMENT {
        let text = format!(
            "the reply has {} bytes, over the limit of {}: send it as a file",
            body.len(),
            MAX_SEGMENT - 1
        );
        return encode_reply(Err(Failure::new(Failure::UNFINISHED, text)));
    }
    body.insert(0, code);
    body
}
