//! What has happened to a station, and must be told until a person has seen it.

use super::action::Now;
use bitbus_core::internal::since_1970;
use bitbus_core::printable;
use bitbus_proto::status::Condition;
use bitbus_proto::text::cut_to;

/// The latest incident of each of a few names.
#[derive(Clone, Debug, Default)]
pub(super) struct Incidents(Vec<Condition>);

impl Incidents {
    pub fn new(saved: Vec<Condition>) -> Self {
        Self(saved)
    }

    /// It replaces an earlier one of that name, but a warning never hides an alarm.
    pub fn add(&mut self, name: &str, is_alarm: bool, text: &str, now: Now) {
        if !is_alarm
            && self
                .0
                .iter()
                .any(|earlier| earlier.name == name && earlier.is_alarm)
        {
            return;
        }
        // Numbered by the date, so that no number comes again once all have been seen.
        let by_date = since_1970(now.date).as_micros() as u64;
        let numbers = self
            .0
            .iter()
            .map(|earlier| earlier.number.saturating_add(1));
        let number = numbers.fold(by_date, u64::max);
        let text = cut_to(&printable(&now.stamp(text)), 255).to_owned();
        self.0.retain(|earlier| earlier.name != name);
        self.0.push(Condition {
            name: name.to_owned(),
            number,
            is_alarm,
            is_incident: true,
            text,
        });
    }

    /// Forgets the one with this number, or with `None` all. Returns whether there was any.
    pub fn dismiss(&mut self, number: Option<u64>) -> bool {
        let before = self.0.len();
        self.0
            .retain(|incident| number.is_some_and(|number| incident.number != number));
        self.0.len() < before
    }

    pub fn list(&self) -> &[Condition] {
        &self.0
    }
}
