//! Looks at the masters twice a second, and raises what has been wrong for long enough.

use super::clock_watch::ClockWatch;
use super::findings::{Finding, Findings};
use super::ledger::Ledger;
use super::line_survey::LineSurvey;
use super::listed::Subject;
use super::shared::Shared;
use super::{follow, rule_survey};
use crate::monitor::{AlarmKind, Level, START_UP};
use bitbus_core::internal::lock;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep};

const PERIOD: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Survey {
    lines: BTreeMap<String, LineSurvey>,
    has_had_lines: bool,
    /// Since when each has been wrong.
    pending: BTreeMap<Subject, Instant>,
    /// Since when each line that has alarms has not been followed.
    orphans: BTreeMap<String, Instant>,
}

fn master_s_clock() -> Subject {
    Subject::new(AlarmKind::ClockTrouble, "master")
}

pub(super) async fn run(shared: Arc<Shared>, last_logged: Option<SystemTime>) {
    let (mut survey, mut clock) = (
        Survey::default(),
        ClockWatch::new(shared.clock.now(), last_logged),
    );
    loop {
        sleep(PERIOD).await;
        let mut found = survey.look(&shared);
        if let Some(doubt) = clock.doubt(shared.clock.now()) {
            found.wrong(master_s_clock(), Level::Warning, doubt, 0);
        }
        shared.change(|ledger, now| {
            survey.apply(found, ledger, now);
            ledger.handle_time(now);
        });
    }
}

impl Survey {
    fn look(&mut self, shared: &Shared) -> Findings {
        let lines: Vec<_> = lock(&shared.lines)
            .iter()
            .map(|(name, it)| (name.clone(), it.monitor.clone(), it.since))
            .collect();
        let (mut found, mut earlier) = (Findings::default(), std::mem::take(&mut self.lines));
        for (name, monitor, since) in &lines {
            let earlier = earlier.remove(name).filter(|it| it.since == *since);
            let line = self
                .lines
                .entry(name.clone())
                .or_insert(earlier.unwrap_or(LineSurvey::new(*since)));
            line.run(
                name,
                monitor,
                |subject| lock(&shared.ledger).is_raised(subject),
                &mut found,
            );
        }
        self.has_had_lines |= !lines.is_empty();
        rule_survey::run(&lines, &mut found);
        found
    }

    fn apply(&mut self, Findings(found): Findings, ledger: &mut Ledger, now: SystemTime) {
        let (pending, orphans) = (
            std::mem::take(&mut self.pending),
            std::mem::take(&mut self.orphans),
        );
        let raised: Vec<Subject> = ledger.raised().map(|alarm| alarm.subject.clone()).collect();
        for subject in raised.iter().filter(|subject| !found.contains_key(subject)) {
            let is_over = match self.lines.get(&subject.line) {
                Some(line)
                    if subject
                        .station
                        .is_some_and(|station| line.in_doubt.contains(&station)) =>
                {
                    false
                }
                // Limits that cannot work are found again only once their points are.
                Some(line)
                    if subject.kind == AlarmKind::RuleTrouble && subject.station.is_some() =>
                {
                    line.since.elapsed() >= START_UP
                }
                Some(_) => is_surveyed(subject.kind),
                None if subject.line.is_empty() => *subject == master_s_clock(),
                // The lines are still being opened.
                None if !self.has_had_lines => false,
                None => {
                    let since = orphans
                        .get(&subject.line)
                        .copied()
                        .unwrap_or_else(Instant::now);
                    self.orphans.insert(subject.line.clone(), since);
                    since.elapsed() >= START_UP
                }
            };
            if is_over {
                ledger.clear(subject, None, now);
            }
        }
        for (subject, finding) in found {
            let Finding::Wrong(condition, delay) = finding else {
                continue;
            };
            let since = pending.get(&subject).copied().unwrap_or_else(Instant::now);
            if since.elapsed() >= delay {
                ledger.raise(&subject, condition, now);
            }
            self.pending.insert(subject, since);
        }
    }
}

fn is_surveyed(kind: AlarmKind) -> bool {
    matches!(
        kind,
        AlarmKind::MasterTrouble
            | AlarmKind::LineTrouble
            | AlarmKind::RecordTrouble
            | AlarmKind::RuleTrouble
    ) || (AlarmKind::OF_A_POINT.contains(&kind) && !follow::is_followed(kind))
}
