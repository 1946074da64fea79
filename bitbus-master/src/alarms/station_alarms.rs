//! Turns what is known of one station into alarms of the kind `station`. It does no I/O.

use super::claim::{Bench, Dispute};
use super::ledger::{Condition, Ledger};
use super::listed::Subject;
use super::roster::{Memory, Nature, Occasion};
use crate::admission::Verdict;
use crate::monitor::{AlarmKind, Level};
use bitbus_proto::status::{self, MAX_CONDITIONS, Status};
use bitbus_sdlc::Address;
use std::mem::discriminant;
use std::time::{Duration, SystemTime};

/// The alarm about who has the address.
const IDENTITY: &str = "identity";
const RESTART: &str = "restart";
const FORGOTTEN: &str = "it was restarted, and has no dir, so its trips are forgotten: look at the \
    bench, and give the station a directory";
/// An acknowledgement chooses a bench only this soon: time enough to notice that a twin has been
/// stopped. Later, the bench that is left may be the wrong one, after the right one has failed.
const CHOICE_LASTS: Duration = Duration::from_secs(20);
/// A twin may stay for this long after it was last seen.
const SIGHTING_LAG: Duration = Duration::from_millis(500);
/// The conditions of one station that can be raised at once. While a newcomer's cannot clear, they
/// could pile up.
const MAX_RAISED: usize = 4 * MAX_CONDITIONS;

/// The ledger and the roster, as they concern one station at one moment.
pub(super) struct StationAlarms<'a> {
    pub ledger: &'a mut Ledger,
    pub memory: &'a mut Memory,
    pub line: &'a str,
    pub station: Address,
    pub now: SystemTime,
}

/// Who has the address.
impl StationAlarms<'_> {
    pub fn meet(&mut self, bench: &Bench) -> Verdict {
        let before = self.memory.claim.dispute.clone();
        let verdict = self.memory.claim.meet(bench);
        self.tell_of_dispute(&before);
        verdict
    }

    pub fn see_twin(&mut self, twin: String) {
        let before = self.memory.claim.dispute.clone();
        self.memory.claim.see_twin(twin);
        self.tell_of_dispute(&before);
    }

    /// Whether a person has just chosen the bench that answers. Only for an address with no twin.
    pub fn is_chosen(&mut self) -> bool {
        let subject = self.subject(IDENTITY);
        let Some(act) = self.ledger.acknowledgement(&subject) else {
            // Its alarm may have been lost with the file.
            self.tell_of_dispute(&self.memory.claim.dispute.clone());
            return false;
        };
        let age = self
            .now
            .duration_since(act.time)
            .unwrap_or_else(|ahead| ahead.duration());
        if age > CHOICE_LASTS && self.memory.claim.complaint().is_some() {
            self.ask_again();
            return false;
        }
        true
    }

    /// Carries out that choice. `bench` is `None` if none answers.
    ///
    /// Whoever acknowledged while a twin was still connected has not chosen the bench that is left
    /// later: the right one may only be restarting. That can do no more than confirm the owner.
    pub fn settle(&mut self, bench: Option<Bench>, twin_last_seen: Option<SystemTime>) {
        let subject = self.subject(IDENTITY);
        let Some(act) = self.ledger.acknowledgement(&subject) else {
            return;
        };
        let saw_both = twin_last_seen.is_some_and(|seen| act.time <= seen + SIGHTING_LAG);
        if saw_both && bench != self.memory.claim.owner {
            self.ask_again();
            return;
        }
        self.memory.claim.settle(bench);
        self.ledger.close(&subject, self.now);
    }

    fn ask_again(&mut self) {
        let Some(complaint) = self.memory.claim.complaint() else {
            return;
        };
        let reason = format!("only one answers now, but {complaint}");
        let condition = Condition::because(Level::Alarm, reason);
        self.ledger
            .raise_anew(&self.subject(IDENTITY), condition, self.now);
    }

    fn tell_of_dispute(&mut self, before: &Dispute) {
        let Some(complaint) = self.memory.claim.complaint() else {
            return;
        };
        let subject = self.subject(IDENTITY);
        let condition = Condition::because(Level::Alarm, complaint);
        let is_new_dispute = match (before, &self.memory.claim.dispute) {
            (Dispute::Replaced { by: earlier }, Dispute::Replaced { by }) => earlier != by,
            (before, dispute) => discriminant(before) != discriminant(dispute),
        };
        if is_new_dispute {
            self.ledger.raise_anew(&subject, condition, self.now);
        } else {
            self.ledger.raise(&subject, condition, self.now);
        }
    }
}

/// What the station tells of.
impl StationAlarms<'_> {
    /// `status` is `None` from an older station.
    pub fn take_answer(&mut self, bench: &Bench, status: Option<&Status>) {
        let owner = self.memory.claim.owner.as_ref();
        let has_restarted =
            owner.is_some_and(|owner| owner.identity == bench.identity && owner.run != bench.run);
        let verdict = self.meet(bench);
        if matches!(verdict, Verdict::Barred(_)) {
            return;
        }

        let mut listed = Vec::new();
        if let Some(status) = status {
            for condition in &status.conditions {
                listed.push(self.raise_reported(condition));
            }
            // A station with no directory cannot know that it was restarted.
            if has_restarted && status.is_forgetful && !listed.contains(&RESTART) {
                let occasion = Occasion {
                    number: bench.run,
                    nature: Nature::Inferred,
                };
                let condition = Condition::because(Level::Alarm, FORGOTTEN);
                self.raise(RESTART, occasion, condition);
            }
        }

        for name in self.raised_conditions() {
            if !listed.contains(&name.as_str()) {
                self.end_unlisted(&name, &verdict);
            }
        }
    }

    /// Returns the name of its alarm.
    fn raise_reported<'c>(&mut self, condition: &'c status::Condition) -> &'c str {
        // A station must not be able to touch the board's own alarm of this name.
        let name = if condition.name == IDENTITY {
            "its identity"
        } else {
            &condition.name
        };
        let level = if condition.is_alarm {
            Level::Alarm
        } else {
            Level::Warning
        };
        let nature = if condition.is_incident {
            Nature::Incident
        } else {
            Nature::Standing
        };
        let occasion = Occasion {
            number: condition.number,
            nature,
        };
        self.raise(name, occasion, Condition::because(level, &condition.text));
        name
    }

    /// The bench that answers does not list this raised condition.
    fn end_unlisted(&mut self, name: &str, verdict: &Verdict) {
        let occasion = self.memory.conditions.get(name);
        match occasion.map(|occasion| occasion.nature) {
            Some(Nature::Inferred) => {}
            Some(Nature::Incident) if self.is_acknowledged(name) => self.close(name),
            // Another bench's silence about it proves nothing.
            _ if *verdict == Verdict::Owner => self.clear(name),
            _ => {}
        }
    }

    /// Closes what needs only a person, and returns the incidents that the station must be told of.
    pub fn take_acknowledgements(&mut self) -> Vec<u64> {
        let mut seen = Vec::new();
        for (name, occasion) in self.memory.conditions.clone() {
            match occasion.nature {
                Nature::Inferred if self.is_acknowledged(&name) => self.close(&name),
                Nature::Incident if self.is_acknowledged(&name) => seen.push(occasion.number),
                _ => {}
            }
        }
        seen
    }

    /// For a station that is now another master's to watch.
    pub fn clear_conditions(&mut self) {
        for name in self.raised_conditions() {
            self.clear(&name);
        }
    }

    fn raise(&mut self, name: &str, occasion: Occasion, condition: Condition) {
        let subject = self.subject(name);
        let known = self.memory.conditions.get(name).copied();
        if known.is_none() && self.memory.conditions.len() >= MAX_RAISED {
            return;
        }
        if known.is_some_and(|known| known.number == occasion.number) {
            self.ledger.raise(&subject, condition, self.now);
        } else {
            self.ledger.raise_anew(&subject, condition, self.now);
        }
        self.memory.conditions.insert(name.to_owned(), occasion);
    }

    fn close(&mut self, name: &str) {
        self.ledger.close(&self.subject(name), self.now);
        self.memory.conditions.remove(name);
    }

    fn clear(&mut self, name: &str) {
        self.ledger.clear(&self.subject(name), None, self.now);
        self.memory.conditions.remove(name);
    }

    fn raised_conditions(&self) -> Vec<String> {
        let raised = self
            .ledger
            .raised_at(self.line, self.station)
            .map(|alarm| &alarm.subject);
        raised
            .filter(|subject| subject.kind == AlarmKind::StationTrouble && subject.name != IDENTITY)
            .map(|subject| subject.name.clone())
            .collect()
    }

    fn is_acknowledged(&self, name: &str) -> bool {
        self.ledger.acknowledgement(&self.subject(name)).is_some()
    }

    fn subject(&self, name: &str) -> Subject {
        Subject::new(AlarmKind::StationTrouble, name)
            .on(self.line)
            .at(Some(self.station))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::alarms::Act;
    use bitbus_proto::status::Condition as Told;
    use std::time::UNIX_EPOCH;

    #[derive(Default)]
    struct Board {
        ledger: Ledger,
        memory: Memory,
    }

    impl Board {
        fn alarms(&mut self) -> StationAlarms<'_> {
            let station = Address::new(1).unwrap();
            let Self { ledger, memory } = self;
            StationAlarms {
                ledger,
                memory,
                line: "main",
                station,
                now: UNIX_EPOCH,
            }
        }

        /// An incident's name begins with `r`.
        fn hear(&mut self, identity: u8, conditions: &[(&str, u64)]) {
            let condition = |(name, number): &(&str, u64)| Told {
                name: (*name).to_owned(),
                number: *number,
                is_alarm: true,
                is_incident: name.starts_with('r'),
                text: "fault".to_owned(),
            };
            let status = Status {
                identity: [identity; 16],
                run: 1,
                place: "pi".to_owned(),
                is_forgetful: false,
                conditions: conditions.iter().map(condition).collect(),
            };
            let bench = Bench {
                identity: Some(status.identity),
                run: 1,
                place: "pi".to_owned(),
            };
            self.alarms().take_answer(&bench, Some(&status));
        }

        fn acknowledge(&mut self, id: u64) {
            let act = Act {
                by: "me".to_owned(),
                time: UNIX_EPOCH,
                note: String::new(),
            };
            self.ledger.acknowledge(&[id], &act).unwrap();
        }

        fn listed(&self) -> Vec<String> {
            let alarms = self.ledger.alarms();
            alarms
                .map(|alarm| {
                    format!(
                        "{} {} {} x{}",
                        alarm.id, alarm.subject.name, alarm.stage, alarm.count
                    )
                })
                .collect()
        }
    }

    #[test]
    fn an_incident_closes_once_it_is_seen_and_each_new_number_is_raised() {
        let mut board = Board::default();
        board.hear(1, &[("restart", 5)]);
        board.hear(1, &[("restart", 5)]);
        board.hear(1, &[("restart", 6)]);
        assert_eq!(board.listed(), ["1 restart raised x2"]);
        assert!(board.alarms().take_acknowledgements().is_empty());

        board.acknowledge(1);
        assert_eq!(board.alarms().take_acknowledgements(), [6]);
        board.hear(1, &[("restart", 7)]);
        assert_eq!(board.listed(), ["2 restart raised x1"]);
        assert!(board.alarms().take_acknowledgements().is_empty());

        board.acknowledge(2);
        board.hear(1, &[("restart", 7)]);
        assert_eq!(board.listed(), ["2 restart acknowledged x1"]);
        board.hear(1, &[]);
        assert!(board.listed().is_empty());
        let last_entry = board.ledger.log().after(0).next_back().unwrap();
        assert!(last_entry.act.is_some());
    }

    #[test]
    fn an_acknowledgement_while_both_were_there_can_only_confirm_the_owner() {
        for (identity_left, is_settled) in [(1, true), (2, false)] {
            let mut board = Board::default();
            board.hear(1, &[]);
            board.alarms().see_twin("elsewhere".to_owned());
            board.acknowledge(1);
            let left = Bench {
                identity: Some([identity_left; 16]),
                run: 1,
                place: "pi".into(),
            };
            board.alarms().settle(Some(left), Some(UNIX_EPOCH));
            assert_eq!(board.listed().is_empty(), is_settled);
            assert_eq!(board.memory.claim.owner.unwrap().identity, Some([1; 16]));
        }
    }

    #[test]
    fn only_the_bench_that_told_of_a_condition_ends_it() {
        let mut board = Board::default();
        board.hear(1, &[("disk", 1)]);
        board.hear(2, &[]);
        assert_eq!(board.listed(), ["1 disk raised x1", "2 identity raised x1"]);
        board.hear(1, &[]);
        assert_eq!(
            board.listed(),
            ["1 disk cleared x1", "2 identity raised x2"]
        );
        board.hear(2, &[("keep", 1)]);
        assert_eq!(board.listed().len(), 2);
    }
}
