use super::spacing::Spacing;
use std::time::SystemTime;

/// How a row's time is found.
#[derive(Clone, Copy)]
pub enum TimeSource {
    /// With their spacing, if that is even.
    Column(usize, Option<Spacing>),
    /// Dates and times, counted from this one.
    Calendar(usize, SystemTime),
    /// Rows are evenly spaced: the first one's time, and the step.
    Rows(f64, f64),
}
