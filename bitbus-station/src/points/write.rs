//! What an `on_write` hook is given.

use bitbus_core::Cancellation;

/// A value on its way to an instrument, as [`Point::on_write_with`](crate::Point::on_write_with)
/// gets it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Write<T> {
    /// It is of the point's type, and in range.
    pub value: T,
    /// An interlock or the safe state wants it, so it should go ahead of other writes.
    pub is_urgent: bool,
    /// Is cancelled as a command's is, and when an interlock or the safe state overrules the write.
    /// Look at it just before sending.
    pub cancellation: Cancellation,
}
