//! The questions that the board puts to the bench on one link, and when.

use super::claim::Bench;
use crate::Master;
use crate::client::{has_code, refusal};
use bitbus_common::Backoff;
use bitbus_core::internal::{Put, service};
use bitbus_core::{Error, Failure, Priority};
use bitbus_proto::master::{Options, Work};
use bitbus_proto::status::{Status, operation};
use bitbus_sdlc::Address;
use std::time::Duration;
use tokio::time::Instant;

/// In case the station's own word of a change was lost.
const PERIOD: Duration = Duration::from_secs(30);
const RETRY: Backoff = Backoff::new(Duration::from_secs(1), PERIOD);
/// After so many failures, a bench that has never said who it is counts as one that cannot.
const MAX_FAILURES: u32 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Question {
    /// Who are you, and what is wrong?
    Status,
    /// A person has seen the incident with this number. The answer is the status too.
    Seen(u64),
    /// Which bench is there, now that a person has chosen that one.
    Choice,
}

pub(super) enum Answer {
    Status(Status),
    /// It is an older station, or one in firmware.
    HasNone,
    Failed(Error),
}

pub(super) struct Inquiry {
    pub link: u64,
    /// Once it has answered.
    pub bench: Option<Bench>,
    pub since: Instant,
    /// The numbers of the incidents in its last status.
    incidents: Vec<u64>,
    /// It has said that it lacks the function, and is not asked again on this link.
    has_no_status: bool,
    /// A question is on its way. There is never more than one.
    is_asking: bool,
    /// The status may have changed since it was last asked for.
    is_outdated: bool,
    last_answer: Instant,
    /// In a row. A SEEN that leaves its incident listed is one too.
    failures: u32,
}

impl Inquiry {
    pub fn new(link: u64) -> Self {
        Self {
            link,
            bench: None,
            since: Instant::now(),
            incidents: Vec::new(),
            has_no_status: false,
            is_asking: false,
            is_outdated: true,
            last_answer: Instant::now(),
            failures: 0,
        }
    }

    pub fn note_change(&mut self) {
        self.is_outdated = true;
    }

    /// What to ask now. `seen` are the numbers of the incidents that a person has acknowledged.
    pub fn next_question(&mut self, is_chosen: bool, seen: &[u64]) -> Option<Question> {
        if self.is_asking {
            return None;
        }
        let waited = self.last_answer.elapsed();
        let question = if is_chosen {
            Question::Choice
        } else if self.has_no_status || waited < RETRY.delay(self.failures) {
            return None;
        } else if self.is_outdated || waited >= PERIOD {
            Question::Status
        } else {
            let still_listed = seen.iter().find(|number| self.incidents.contains(number))?;
            Question::Seen(*still_listed)
        };
        self.is_asking = true;
        self.is_outdated = false;
        Some(question)
    }

    /// Puts the question. It is the only work that goes past the link's admission.
    pub fn ask(
        &self,
        master: Master,
        station: Address,
        question: Question,
    ) -> impl Future<Output = Answer> + use<> {
        let link = self.link;
        let has_no_status = self.has_no_status;
        let call = match question {
            // An echo at least shows that the same bench is still there.
            _ if has_no_status => vec![service::ECHO],
            Question::Status | Question::Choice => vec![service::STATUS, operation::GET],
            Question::Seen(number) => vec![service::STATUS, operation::SEEN].u64(number),
        };
        async move {
            let options = Options {
                priority: Priority::Normal,
                deadline: None,
            };
            let driver = &master.bus().driver;
            let work = Work::Command(call);
            match driver
                .call(|engine, now| engine.submit(station, link, work, options, now))
                .await
            {
                Ok(_) if has_no_status => Answer::HasNone,
                Ok(done) => match Status::parse(&done.into_bytes()) {
                    Ok(status) => Answer::Status(status),
                    Err(malformed) => Answer::Failed(malformed.into()),
                },
                Err(error) if has_code(&error, Failure::UNKNOWN_FUNCTION) => Answer::HasNone,
                Err(error) => Answer::Failed(error),
            }
        }
    }

    /// Notes an answer, and returns what it is to be taken for.
    pub fn take(&mut self, question: Question, answer: Answer) -> Answer {
        self.is_asking = false;
        self.last_answer = Instant::now();
        match answer {
            Answer::Status(status) => {
                let incidents = status
                    .conditions
                    .iter()
                    .filter(|condition| condition.is_incident);
                self.incidents = incidents.map(|incident| incident.number).collect();
                self.failures = match question {
                    Question::Seen(number) if self.incidents.contains(&number) => self.failures + 1,
                    _ => 0,
                };
                Answer::Status(status)
            }
            // On one link a bench stays the same, so this is no older station.
            Answer::HasNone if self.has_identity() => {
                self.fail();
                Answer::Failed(refusal(Failure::UNKNOWN_FUNCTION, "it no longer gives one"))
            }
            Answer::HasNone => {
                self.has_no_status = true;
                Answer::HasNone
            }
            Answer::Failed(error) => {
                self.fail();
                if self.failures == MAX_FAILURES && self.bench.is_none() {
                    return Answer::HasNone;
                }
                Answer::Failed(error)
            }
        }
    }

    /// True once in a run of failures.
    pub fn has_just_begun_to_fail(&self) -> bool {
        self.failures == MAX_FAILURES
    }

    fn fail(&mut self) {
        self.failures = self.failures.saturating_add(1);
        self.is_outdated = true;
    }

    fn has_identity(&self) -> bool {
        self.bench
            .as_ref()
            .is_some_and(|bench| bench.identity.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_station_that_has_no_status_is_not_asked_again() {
        let mut inquiry = Inquiry::new(1);
        assert!(inquiry.next_question(false, &[]) == Some(Question::Status));
        inquiry.take(Question::Status, Answer::HasNone);
        inquiry.note_change();
        assert!(inquiry.next_question(false, &[]).is_none());
    }
}
