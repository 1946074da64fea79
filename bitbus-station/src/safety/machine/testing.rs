//! A supply whose output is kept, and an interlock on a temperature.

use super::action::Now;
use crate::points::AnyPoint;
use crate::safety::{Declarations, Interlock, Layout};
use bitbus_core::points::{Kind, PointInfo};
use std::time::{Duration, UNIX_EPOCH};
use tokio::time::Instant;

pub(in crate::safety) const TEMPERATURE: usize = 0;
pub(in crate::safety) const OUTPUT: usize = 1;

pub(in crate::safety) fn now() -> Now {
    Now {
        instant: Instant::now(),
        date: UNIX_EPOCH + Duration::from_secs(1_800_000_000),
    }
}

/// The tests play the instrument themselves, so the output's hook is never called.
pub(in crate::safety) fn declarations() -> Declarations {
    let temperature = AnyPoint::new(PointInfo::new("temperature", Kind::Float));
    let output = AnyPoint::new(PointInfo::new("output", Kind::Boolean));
    let output = output
        .on_write(async |write| Ok(write.value))
        .safe(false)
        .keep();
    let interlock = Interlock::on("temperature")
        .above(45.0)
        .set("output", false);
    let interlocks = vec![interlock.stale_after(Duration::from_secs(3600))];
    Declarations {
        points: vec![temperature, output],
        interlocks,
        ..Declarations::default()
    }
}

#[cfg_attr(
    not(bitbus_loom),
    allow(dead_code, reason = "only loom's models need a table")
)]
pub(in crate::safety) fn layout() -> Layout {
    let time = Duration::from_secs(30);
    Layout {
        commands: Vec::new(),
        point_timeout: time,
        handler_timeout: time,
    }
}
