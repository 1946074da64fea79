//! What a table, a VCD file and a sigrok session have in common.

use crate::error::Error;
use crate::units::TimeBase;
use std::ops::ControlFlow;

/// The values of all channels at each moment, as often as they are asked for.
pub trait Signals {
    fn describe(&self) -> String;
    fn channels(&self) -> &[String];
    fn time_base(&self) -> TimeBase;
    /// Only the channel `only`, if given, need be right. Returns remarks on what was skipped.
    fn scan(&mut self, only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error>;
}

pub type Visit<'a> = &'a mut dyn FnMut(f64, &[f64]) -> ControlFlow<()>;

/// More are ignored.
pub const MOST_CHANNELS: usize = 64;
