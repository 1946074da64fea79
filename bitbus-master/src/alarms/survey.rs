//! Looks at the masters twice a second, and raises what has been wrong for long enough.
//!
//! A survey has three answers for each subject: wrong, well, or not yet known. Only "well" clears an
//! alarm, which is why one outlasts a restart of the master.

use super::clock_watch::ClockWatch;
use super::findings::{AT_ONCE, Finding, Findings};
use super::ledger::Ledger;
use super::line_survey::{LineSurvey, Look};
use super::listed::Subject;
use super::shared::Shared;
use super::{follow, rule_survey};
use crate::monitor::{AlarmKind, Level, START_UP};
use bitbus_core::internal::lock;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep};

const PERIOD: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Survey {
    lines: HashMap<String, LineSurvey>,
    has_had_lines: bool,
    /// Has the subjects that the last survey found wrong.
    wrong_since: BTreeMap<Subject, Instant>,
    /// Has the lines that have raised alarms, but are not followed.
    unfollowed_since: HashMap<String, Instant>,
}

fn master_clock() -> Subject {
    Subject::new(AlarmKind::ClockTrouble, "master")
}

/// `last_logged` is the time of the last entry that an earlier run stored.
pub(super) async fn run(shared: Arc<Shared>, last_logged: Option<SystemTime>) {
    let mut survey = Survey::default();
    let mut clock = ClockWatch::new(shared.clock.now(), last_logged);
    loop {
        sleep(PERIOD).await;
        let mut found = survey.look(&shared);
        if let Some(warning) = clock.check(shared.clock.now()) {
            found.wrong(master_clock(), Level::Warning, warning, AT_ONCE);
        }
        shared.change(|ledger, now| {
            survey.clear_what_is_well(&found, ledger, now);
            survey.raise_what_is_wrong(found, ledger, now);
            ledger.handle_time(now);
        });
    }
}

impl Survey {
    fn look(&mut self, shared: &Shared) -> Findings {
        let lines = shared.followed_lines();
        let mut found = Findings::default();
        let mut earlier = std::mem::take(&mut self.lines);
        for line in &lines {
            // A line that is followed anew has another master.
            let mut survey = match earlier.remove(&line.name) {
                Some(survey) if survey.since == line.since => survey,
                _ => LineSurvey::new(line.since),
            };
            let look = Look {
                line: &line.name,
                monitor: &line.monitor,
                is_raised: &|subject| lock(&shared.ledger).is_raised(subject),
            };
            survey.run(&look, &mut found);
            self.lines.insert(line.name.clone(), survey);
        }
        self.has_had_lines |= !lines.is_empty();
        rule_survey::run(&lines, &mut found);
        found
    }

    fn clear_what_is_well(&mut self, found: &Findings, ledger: &mut Ledger, now: SystemTime) {
        let unfollowed_before = std::mem::take(&mut self.unfollowed_since);
        let raised: Vec<Subject> = ledger.raised().map(|alarm| alarm.subject.clone()).collect();
        for subject in raised.iter().filter(|subject| !found.mentions(subject)) {
            let is_over = match self.lines.get(&subject.line) {
                Some(line) => is_shown_to_be_over(subject, line),
                // The rest of those with no line are the application's to clear.
                None if subject.line.is_empty() => *subject == master_clock(),
                // The lines are still being opened.
                None if !self.has_had_lines => false,
                None => {
                    let since = unfollowed_before.get(&subject.line).copied();
                    let since = since.unwrap_or_else(Instant::now);
                    self.unfollowed_since.insert(subject.line.clone(), since);
                    since.elapsed() >= START_UP
                }
            };
            if is_over {
                ledger.clear(subject, None, now);
            }
        }
    }

    fn raise_what_is_wrong(&mut self, found: Findings, ledger: &mut Ledger, now: SystemTime) {
        let wrong_before = std::mem::take(&mut self.wrong_since);
        for (subject, finding) in found.into_all() {
            let Finding::Wrong { condition, delay } = finding else {
                continue;
            };
            let since = wrong_before.get(&subject).copied();
            let since = since.unwrap_or_else(Instant::now);
            if since.elapsed() >= delay {
                ledger.raise(&subject, condition, now);
            }
            self.wrong_since.insert(subject, since);
        }
    }
}

/// For a raised alarm of a followed line, which the survey has not mentioned.
fn is_shown_to_be_over(subject: &Subject, line: &LineSurvey) -> bool {
    match subject.station {
        Some(station) if line.is_unverified(station) => false,
        // Limits that cannot work are found again only once their points are.
        Some(_) if subject.kind == AlarmKind::RuleTrouble => line.since.elapsed() >= START_UP,
        _ => is_surveyed(subject.kind),
    }
}

fn is_surveyed(kind: AlarmKind) -> bool {
    match kind {
        AlarmKind::MasterTrouble
        | AlarmKind::LineTrouble
        | AlarmKind::RecordTrouble
        | AlarmKind::RuleTrouble => true,
        _ => AlarmKind::OF_A_POINT.contains(&kind) && !follow::is_followed(kind),
    }
}
