//! Rules that guard nothing. One that several lines share needs a point on only one of them.

use super::findings::Findings;
use super::listed::Subject;
use crate::monitor::review::{Fit, advice};
use crate::monitor::{AlarmKind, Level, Monitor, START_UP};
use std::collections::BTreeMap;
use tokio::time::Instant;

/// Seconds for which a rule must fit nothing, which lets new points be checked first.
const DELAY: u64 = 2;

struct Tally {
    subject: Subject,
    level: Level,
    best: Fit,
    /// Of the stations that the rule is for: whether any has listed its points, and any has not.
    any_known: bool,
    any_unknown: bool,
}

pub(super) fn run(lines: &[(String, Monitor, Instant)], found: &mut Findings) {
    let mut tallies = BTreeMap::new();
    for (line, monitor, _) in lines {
        let (review, stations) = (monitor.review(), monitor.master().stations());
        let known: Vec<_> = stations
            .iter()
            .map(|it| (it.address, monitor.knows(it.address)))
            .collect();
        for rule in &review.rules {
            let key = (
                rule.pattern.clone(),
                rule.station,
                rule.is_for_one_line.then_some(line),
            );
            let tally = tallies.entry(key).or_insert_with(|| Tally {
                subject: Subject::new(AlarmKind::RuleTrouble, &rule.pattern)
                    .on(line)
                    .at(rule.station),
                level: Level::Warning,
                best: Fit::Nothing(None),
                any_known: false,
                any_unknown: false,
            });
            tally.level = tally.level.max(rule.level.unwrap_or(Level::Warning));
            tally.best = rule.fit.clone().max(tally.best.clone());
            for (_, is_known) in known
                .iter()
                .filter(|it| rule.station.is_none_or(|only| only == it.0))
            {
                *(if *is_known {
                    &mut tally.any_known
                } else {
                    &mut tally.any_unknown
                }) = true;
            }
        }
        for (point, problem) in &review.ineffective {
            let reason = format!("its limits cannot raise an alarm: {problem}");
            found.wrong(
                Subject::of_point(line, point, AlarmKind::RuleTrouble),
                Level::Alarm,
                reason,
                DELAY,
            );
        }
    }
    let is_early = lines.iter().any(|(.., since)| since.elapsed() < START_UP);
    for Tally {
        subject,
        level,
        best,
        any_known,
        any_unknown,
    } in tallies.into_values()
    {
        let Fit::Nothing(nearest) = best else {
            continue;
        };
        let advice = advice(nearest.as_deref());
        match (any_known, any_unknown) {
            (true, false) => found.wrong(
                subject,
                level,
                format!("no point has this name: {advice}"),
                DELAY,
            ),
            (true, true) if !is_early => {
                let reason = format!("no station that answers has a point of this name: {advice}");
                found.wrong(subject, Level::Warning, reason, DELAY);
            }
            _ => found.unknown(subject),
        }
    }
}
