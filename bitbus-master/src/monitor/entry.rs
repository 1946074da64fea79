use super::filter::LowPass;
use super::limits::Bounds;
use super::rule::Treatment;
use super::rules::Rules;
use super::state::{PointState, Quality};
use bitbus_core::points::{Class, PointInfo, Value};
use bitbus_proto::points::described::Report;
use bitbus_sdlc::Address;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

const PERIODS_UNTIL_STALE: u32 = 3;
/// A fast point is not stale just because one turn on the line was long.
const SOONEST_STALE: Duration = Duration::from_millis(500);

/// One point in the image, and what it takes to keep it.
pub(super) struct Entry {
    pub state: PointState,
    pub treatment: Treatment,
    /// When the station last said anything about it, or it was discovered.
    heard: Instant,
    filter: Option<(LowPass, Instant)>,
}

impl Entry {
    pub fn new(station: Address, info: Arc<PointInfo>, rules: &Rules, now: Instant) -> Self {
        let (peaks, smoothed, latches, split, limits, warning_limits) = Default::default();
        let state = PointState {
            station,
            info,
            sample: None,
            text: None,
            quality: Quality::Stale,
            reason: None,
            peaks,
            smoothed,
            latches,
            split,
            limits,
            warning_limits,
        };
        let mut entry = Self {
            state,
            treatment: Treatment::default(),
            heard: now,
            filter: None,
        };
        entry.apply(rules, now);
        entry
    }

    /// Keeps the value, and all that the new rules gather in the same way as the old.
    pub fn apply(&mut self, rules: &Rules, now: Instant) {
        let new = rules.treatment(self.state.station, &self.state.info.name);
        let old = std::mem::replace(&mut self.treatment, new);
        let (new, state) = (&self.treatment, &mut self.state);
        let bounds = |bounds: &Option<Bounds>| bounds.as_ref().map_or((None, None), Bounds::range);
        (state.limits, state.warning_limits) = (bounds(&new.alarm), bounds(&new.warning));
        let is_split_alike = new.value_bits == old.value_bits;
        state.split.take_if(|_| !is_split_alike);
        state.peaks.take_if(|_| !(new.peaks && is_split_alike));
        state.latches.take_if(|_| !(new.latches && is_split_alike));
        if new.time_constants.is_none() || !is_split_alike {
            (state.smoothed, self.filter) = (None, None);
        }
        if new.period() != old.period() && state.quality != Quality::Stale {
            self.heard = now;
        }
    }

    pub fn is_overdue(&self, now: Instant) -> bool {
        now - self.heard > (self.treatment.period() * PERIODS_UNTIL_STALE).max(SOONEST_STALE)
    }

    pub fn record(&mut self, (reading, text): Report, now: Instant, time: SystemTime) {
        let (state, treatment) = (&mut self.state, &self.treatment);
        self.heard = now;
        let value = match reading {
            Ok(value) => value,
            Err(reason) => {
                return (state.quality, state.reason) = (Quality::Failed, Some(reason.into()));
            }
        };
        (state.sample, state.quality, state.reason) = (Some((value, time)), Quality::Fresh, None);
        // A scan brings a text only when it has changed.
        if text.is_some() || state.info.class != Class::Text {
            state.text = text.map(Arc::from);
        }
        if let (Value::Bits(word), Some(bits), None) = (value, treatment.value_bits, &state.text) {
            state.split = Some((word >> bits, word & ((1 << bits) - 1)));
        }
        if let Some((flags, existing)) = state
            .flags(treatment.value_bits)
            .filter(|_| treatment.latches)
        {
            let latches = state.latches.get_or_insert_default();
            latches.ever_set |= flags;
            latches.ever_clear |= !flags & existing;
        }
        let Some(number) = state.number() else { return };
        if treatment.peaks {
            state.peaks = Some(state.peaks.map_or((number, number), |(low, high)| {
                (low.min(number), high.max(number))
            }));
        }
        if let Some(time_constants) = treatment.time_constants {
            let (filter, last) = self.filter.get_or_insert((LowPass::new(number), now));
            state.smoothed = Some(filter.step(
                number,
                (now - std::mem::replace(last, now)).as_secs_f64(),
                time_constants,
            ));
        }
    }
}
