//! What a table, a VCD file and a sigrok session have in common.

use crate::error::Error;
use crate::units::TimeBase;
use std::ops::ControlFlow;

/// The values of all channels at each moment, as often as they are asked for.
pub trait Signals {
    /// The kind of capture, as in "a table".
    fn describe(&self) -> String;
    /// The channels' names, which may be empty.
    fn channels(&self) -> &[String];
    fn time_base(&self) -> TimeBase;
    /// Only the channel `only`, if given, need be right. Returns remarks on what was skipped.
    fn scan(&mut self, only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error>;
}

/// Takes a time, and each channel's value then. A value that is not known is NaN.
pub type Visit<'a> = &'a mut dyn FnMut(f64, &[f64]) -> ControlFlow<()>;

/// A capture with more is refused, or for a VCD file must have its channel named.
pub const MAX_CHANNELS: usize = 1024;
/// Stands for a voltage past an oscilloscope's range, as in SCPI.
pub const OVER_RANGE: f64 = 9.9e37;

/// The difference of two channels may be a little less.
pub fn is_over_range(value: f64) -> bool {
    value.abs() > OVER_RANGE / 2.0
}
