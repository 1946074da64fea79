//! Finds rules that guard nothing. One that several lines share needs a point on only one of them.

use super::findings::Findings;
use super::listed::Subject;
use super::shared::FollowedLine;
use crate::monitor::review::{Fit, advice};
use crate::monitor::{AlarmKind, Level, START_UP};
use bitbus_sdlc::Address;
use std::collections::BTreeMap;
use std::time::Duration;

/// How long a rule must fit nothing, which lets new points be checked first.
const DELAY: Duration = Duration::from_secs(2);

/// What makes the rules of several monitors the same one.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RuleKey<'a> {
    pattern: String,
    station: Option<Address>,
    only_line: Option<&'a str>,
}

/// How one rule fits, over all the lines that have it.
struct Tally {
    subject: Subject,
    level: Level,
    best: Fit,
    /// Of the stations that the rule is for: whether any has listed its points, and any has not.
    any_known: bool,
    any_unknown: bool,
}

pub(super) fn run(lines: &[FollowedLine], found: &mut Findings) {
    let mut tallies = BTreeMap::new();
    for line in lines {
        tally_rules(line, &mut tallies);
        for (point, problem) in &line.monitor.review().ineffective {
            let subject = Subject::of_point(&line.name, point, AlarmKind::RuleTrouble);
            let reason = format!("its limits cannot raise an alarm: {problem}");
            found.wrong(subject, Level::Alarm, reason, DELAY);
        }
    }

    let is_early = lines.iter().any(|line| line.since.elapsed() < START_UP);
    for tally in tallies.into_values() {
        let Fit::Nothing(nearest) = tally.best else {
            continue;
        };
        let advice = advice(nearest.as_deref());
        if tally.any_known && !tally.any_unknown {
            let reason = format!("no point has this name: {advice}");
            found.wrong(tally.subject, tally.level, reason, DELAY);
        } else if tally.any_known && !is_early {
            let reason = format!("no station that answers has a point of this name: {advice}");
            found.wrong(tally.subject, Level::Warning, reason, DELAY);
        } else {
            found.unknown(tally.subject);
        }
    }
}

fn tally_rules<'a>(line: &'a FollowedLine, tallies: &mut BTreeMap<RuleKey<'a>, Tally>) {
    let review = line.monitor.review();
    let mut has_listed_points = Vec::new();
    for station in line.monitor.master().stations() {
        has_listed_points.push((station.address, line.monitor.knows(station.address)));
    }

    for rule in &review.rules {
        let key = RuleKey {
            pattern: rule.pattern.clone(),
            station: rule.station,
            only_line: rule.is_for_one_line.then_some(&line.name),
        };
        let tally = tallies.entry(key).or_insert_with(|| Tally {
            subject: Subject::new(AlarmKind::RuleTrouble, &rule.pattern)
                .on(&line.name)
                .at(rule.station),
            level: Level::Warning,
            best: Fit::Nothing(None),
            any_known: false,
            any_unknown: false,
        });
        tally.level = tally.level.max(rule.level.unwrap_or(Level::Warning));
        if rule.fit > tally.best {
            tally.best = rule.fit.clone();
        }
        for &(address, is_known) in &has_listed_points {
            if rule.station.is_none_or(|only| only == address) {
                tally.any_known |= is_known;
                tally.any_unknown |= !is_known;
            }
        }
    }
}
