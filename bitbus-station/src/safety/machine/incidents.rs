//! What has happened to a station, and must be told until a person has seen it.

use super::action::Now;
use bitbus_core::internal::since_1970;
use bitbus_core::printable;
use bitbus_proto::status::Condition;
use bitbus_proto::text::cut_to;

/// What the wire can carry.
const MAX_TEXT: usize = 255;

/// Something that is to be told.
pub(crate) struct Incident {
    /// Its kind, such as "restart". Only the latest of each kind is listed.
    pub name: &'static str,
    /// Otherwise it is a warning.
    pub is_alarm: bool,
    pub text: String,
}

impl Incident {
    pub fn alarm(name: &'static str, text: String) -> Self {
        Self {
            name,
            is_alarm: true,
            text,
        }
    }

    pub fn warning(name: &'static str, text: String) -> Self {
        Self {
            name,
            is_alarm: false,
            text,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Incidents {
    /// At most one of each name, the latest last.
    list: Vec<Condition>,
}

impl Incidents {
    pub fn new(saved: Vec<Condition>) -> Self {
        Self { list: saved }
    }

    /// It replaces an earlier one of that name, but a warning never hides an alarm.
    pub fn add(&mut self, incident: &Incident, now: Now) {
        let is_its_alarm = |earlier: &Condition| earlier.name == incident.name && earlier.is_alarm;
        if !incident.is_alarm && self.list.iter().any(is_its_alarm) {
            return;
        }

        // Numbered by the date, so that no number comes again once all have been seen.
        let mut number = since_1970(now.date).as_micros() as u64;
        for earlier in &self.list {
            number = number.max(earlier.number.saturating_add(1));
        }
        let text = printable(&now.with_date(&incident.text));

        self.list.retain(|earlier| earlier.name != incident.name);
        self.list.push(Condition {
            name: incident.name.to_owned(),
            number,
            is_alarm: incident.is_alarm,
            is_incident: true,
            text: cut_to(&text, MAX_TEXT).to_owned(),
        });
    }

    /// Forgets the one with this number, or with `None` all. Returns whether there was any.
    pub fn dismiss(&mut self, number: Option<u64>) -> bool {
        let before = self.list.len();
        match number {
            Some(number) => self.list.retain(|incident| incident.number != number),
            None => self.list.clear(),
        }
        self.list.len() < before
    }

    pub fn list(&self) -> &[Condition] {
        &self.list
    }
}
