//! One point in the image, and what each sample does to it.

use super::filter::LowPass;
use super::limits::Bounds;
use super::rule::RuleSettings;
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
const MIN_TIME_UNTIL_STALE: Duration = Duration::from_millis(500);

pub(super) struct Entry {
    pub state: PointState,
    /// Its effective rule.
    rule: RuleSettings,
    /// When the station last said anything about it, or it was discovered.
    heard: Instant,
    /// Only if the rule has a time constant, and there has been a sample.
    filter: Option<LowPass>,
}

impl Entry {
    pub fn new(station: Address, info: Arc<PointInfo>, rules: &Rules, now: Instant) -> Self {
        let state = PointState {
            station,
            info,
            sample: None,
            text: None,
            quality: Quality::Stale,
            reason: None,
            peaks: None,
            smoothed: None,
            latches: None,
            split: None,
            limits: (None, None),
            warning_limits: (None, None),
        };
        let mut entry = Self {
            state,
            rule: RuleSettings::default(),
            heard: now,
            filter: None,
        };
        entry.apply(rules, now);
        entry
    }

    /// Keeps the value, and all that the new rules gather in the same way as the old.
    pub fn apply(&mut self, rules: &Rules, now: Instant) {
        let state = &mut self.state;
        let new = rules.effective(state.station, &state.info.name);
        let range = |bounds: &Option<Bounds>| bounds.as_ref().map_or((None, None), Bounds::range);
        state.limits = range(&new.alarm);
        state.warning_limits = range(&new.warning);

        // What was gathered from a word that was split otherwise is of another number.
        let is_split_anew = new.value_bits != self.rule.value_bits;
        if is_split_anew {
            state.split = None;
        }
        if is_split_anew || !new.peaks {
            state.peaks = None;
        }
        if is_split_anew || !new.latches {
            state.latches = None;
        }
        if is_split_anew || new.time_constants.is_none() {
            state.smoothed = None;
            self.filter = None;
        }

        // A shorter period must not make it stale before it has been scanned at that pace.
        if new.period() != self.rule.period() && state.quality != Quality::Stale {
            self.heard = now;
        }
        self.rule = new;
    }

    pub fn period(&self) -> Duration {
        self.rule.period()
    }

    pub fn is_overdue(&self, now: Instant) -> bool {
        now - self.heard > (self.period() * PERIODS_UNTIL_STALE).max(MIN_TIME_UNTIL_STALE)
    }

    pub fn take_report(&mut self, report: Report, now: Instant, time: SystemTime) {
        let (reading, text) = report;
        let state = &mut self.state;
        self.heard = now;
        let value = match reading {
            Ok(value) => value,
            Err(reason) => {
                state.quality = Quality::Failed;
                state.reason = Some(reason.into());
                return;
            }
        };

        state.sample = Some((value, time));
        state.quality = Quality::Fresh;
        state.reason = None;
        // A scan brings a text only when it has changed.
        if text.is_some() || state.info.class != Class::Text {
            state.text = text.map(Arc::from);
        }
        if let Value::Bits(word) = value
            && let Some(bits) = self.rule.value_bits
            && state.text.is_none()
        {
            state.split = Some((word >> bits, word & ((1 << bits) - 1)));
        }
        self.gather(now);
    }

    /// Brings latches, peaks and smoothing up to date with a fresh sample.
    fn gather(&mut self, now: Instant) {
        let state = &mut self.state;
        if self.rule.latches
            && let Some(flags) = state.flags(self.rule.value_bits)
        {
            let latches = state.latches.get_or_insert_default();
            latches.ever_set |= flags.set;
            latches.ever_clear |= flags.existing & !flags.set;
        }

        let Some(number) = state.number() else { return };
        if self.rule.peaks {
            let (low, high) = state.peaks.unwrap_or((number, number));
            state.peaks = Some((low.min(number), high.max(number)));
        }
        if let Some(time_constants) = self.rule.time_constants {
            let filter = self.filter.get_or_insert(LowPass::new(number, now));
            state.smoothed = Some(filter.step(number, now, time_constants));
        }
    }
}
