//! The troubles of one line: itself, its stations and their records. Each cause gives one alarm, so
//! a line that is down hides its stations, and a dead station its points.

use super::collisions::Turns;
use super::findings::Findings;
use super::listed::Subject;
use crate::monitor::{Alarm, AlarmKind, Level, Monitor, START_UP, WHOLE_STATION};
use crate::{Diagnosis, Duty, LineStatus, LinkCounters, RecordStatus, StationStatus};
use bitbus_sdlc::Address;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use tokio::time::Instant;

/// Seconds for which each must last. A program's restart or a busy moment is no alarm.
const LINE_DOWN: u64 = 5;
const LINE_FAULTY: u64 = 12;
/// Two diagnoses in a row.
const ADDRESS_SHARED: u64 = 6;
const DISPLACED: u64 = 12;
const STATION_SILENT: u64 = 2;
const RECORDS_HINDERED: u64 = 10;
/// How long a master needs to hear of records again, however slowly it polls.
const RECORDS_HEARD: Duration = Duration::from_secs(30);
const MEETING_SHOWN: Duration = Duration::from_secs(60);
const RECORDS_FAR_BEHIND: Duration = Duration::from_secs(600);

/// A station gets time to wake up after it is listed and after each outage of its line. That time
/// does not begin anew until it has woken, or a line that keeps dropping would hide it for ever.
#[derive(Clone, Copy)]
struct Seen {
    since: Instant,
    woke: Option<Instant>,
    last_asleep: Instant,
}

pub(super) struct LineSurvey {
    pub since: Instant,
    seen: BTreeMap<Address, Seen>,
    /// Stations whose answers may be another bench's, and so prove nothing to be over.
    pub in_doubt: BTreeSet<Address>,
    /// The stations' counters when the line last had no diagnosis.
    calm: BTreeMap<Address, LinkCounters>,
    meetings: u64,
    last_meeting: Option<Instant>,
}

impl LineSurvey {
    pub fn new(since: Instant) -> Self {
        Self {
            since,
            seen: BTreeMap::new(),
            in_doubt: BTreeSet::new(),
            calm: BTreeMap::new(),
            meetings: 0,
            last_meeting: None,
        }
    }

    /// What to say if most answers of one station are garbled, and those of no other.
    fn only_garbled(
        &mut self,
        stations: &[StationStatus],
        diagnosis: Option<Diagnosis>,
    ) -> Option<String> {
        if diagnosis.is_none() {
            self.calm = stations
                .iter()
                .map(|station| (station.address, station.counters))
                .collect();
        }
        let mut garbled = stations.iter().filter(|station| {
            let calm = self.calm.get(&station.address).copied().unwrap_or_default();
            Turns::between(calm, station.counters).are_garbled()
        });
        let address = garbled.next()?.address;
        garbled.next().is_none().then(|| {
            format!("two stations may share address {address}, since most of its answers are garbled: check that, and its wiring")
        })
    }

    pub fn run(
        &mut self,
        line: &str,
        monitor: &Monitor,
        is_raised: impl Fn(&Subject) -> bool,
        found: &mut Findings,
    ) {
        let (status, mut seen) = (
            monitor.master().line_status(),
            std::mem::take(&mut self.seen),
        );
        let (down, now) = (
            Subject::new(AlarmKind::LineTrouble, "down").on(line),
            Instant::now(),
        );
        let is_known_down = is_raised(&down);
        self.in_doubt.clear();
        let faults = Subject::new(AlarmKind::LineTrouble, "faults").on(line);
        if let Some(reason) = &status.down {
            found.wrong(down, Level::Alarm, reason, LINE_DOWN);
        }
        let stations = monitor.master().stations();
        let garbled = self.only_garbled(&stations, status.diagnosis);
        match status
            .diagnosis
            .filter(|it| *it != Diagnosis::NobodyAnswers)
        {
            Some(diagnosis @ Diagnosis::SharedAddress(_)) => {
                found.wrong(faults, Level::Alarm, diagnosis, ADDRESS_SHARED)
            }
            Some(Diagnosis::Noise) if garbled.is_some() => found.wrong(
                faults,
                Level::Alarm,
                garbled.unwrap_or_default(),
                ADDRESS_SHARED,
            ),
            Some(diagnosis) => found.wrong(faults, Level::Warning, diagnosis, LINE_FAULTY),
            None if self.since.elapsed() < START_UP => found.unknown(faults),
            None => {}
        }
        let takeover = Subject::new(AlarmKind::MasterTrouble, "takeover").on(line);
        report_duty(takeover.clone(), &status, found);
        if std::mem::replace(&mut self.meetings, status.meetings) != status.meetings {
            self.last_meeting = Some(now);
        }
        if self
            .last_meeting
            .is_some_and(|it| it.elapsed() < MEETING_SHOWN)
        {
            let reason =
                "two masters were at work on the line, and commands in flight ended as unknown";
            found.wrong(
                Subject::new(AlarmKind::MasterTrouble, "meeting").on(line),
                Level::Warning,
                reason,
                0,
            );
        }
        if status.rank > 0
            && matches!(status.duty, Duty::StandingBy | Duty::Listening)
            && !is_raised(&takeover)
        {
            // The stations are the other master's to watch.
            return;
        }
        let alarms = monitor.alarms();
        for StationStatus { address, awake, .. } in &stations {
            let subject = |kind| {
                Subject::new(kind, WHOLE_STATION)
                    .on(line)
                    .at(Some(*address))
            };
            if !monitor.master().bus().hears_owner(*address) {
                self.in_doubt.insert(*address);
            }
            let begins_anew =
                |it: &Seen| status.down.is_some() && (it.woke.is_some() || is_known_down);
            let earlier = seen
                .remove(address)
                .filter(|it| !begins_anew(it) && status.duty != Duty::StandingBy);
            let Seen {
                since,
                woke,
                last_asleep,
            } = earlier.unwrap_or(Seen {
                since: now,
                woke: None,
                last_asleep: now,
            });
            let last_asleep = if *awake { last_asleep } else { now };
            let woke = woke.or(awake.then_some(now));
            self.seen.insert(
                *address,
                Seen {
                    since,
                    woke,
                    last_asleep,
                },
            );
            if *awake && monitor.knows(*address) {
                let stale = subject(AlarmKind::Stale);
                let has_just_returned = is_raised(&stale) && last_asleep.elapsed() < START_UP;
                report_stale(stale, has_just_returned, &alarms, found);
            } else if (*awake || woke.is_none()) && woke.unwrap_or(since).elapsed() < START_UP {
                found.unknown(subject(AlarmKind::Stale));
                found.unknown(subject(AlarmKind::Missing));
            } else if *awake {
                let reason =
                    "the station answers, but does not list its points: see the master's log";
                found.wrong(subject(AlarmKind::Missing), Level::Alarm, reason, 0);
            } else if monitor.knows(*address) || is_raised(&subject(AlarmKind::Stale)) {
                found.wrong(
                    subject(AlarmKind::Stale),
                    Level::Alarm,
                    "the station does not answer",
                    STATION_SILENT,
                );
            } else {
                let level = if monitor.guards(*address) {
                    Level::Alarm
                } else {
                    Level::Warning
                };
                let reason = "the station has not answered since the start: switch it on, or take it off the list";
                found.wrong(subject(AlarmKind::Missing), level, reason, 0);
            }
            match hindrance(&monitor.master().station(*address).record_status()).filter(|_| *awake)
            {
                Some(reason) => found.wrong(
                    subject(AlarmKind::RecordTrouble),
                    Level::Alarm,
                    reason,
                    RECORDS_HINDERED,
                ),
                None if !awake || since.elapsed() < RECORDS_HEARD => {
                    found.unknown(subject(AlarmKind::RecordTrouble))
                }
                None => {}
            }
        }
        for Alarm {
            point,
            kind,
            level,
            reason,
            ..
        } in &alarms
        {
            if *kind == AlarmKind::Missing && point.name != WHOLE_STATION {
                let subject = Subject::of_point(line, point, *kind);
                match monitor.knows(point.station)
                    || stations.iter().all(|it| it.address != point.station)
                {
                    true => found.wrong(
                        subject,
                        *level,
                        reason.as_deref().unwrap_or("no station has this point"),
                        1,
                    ),
                    false => found.unknown(subject),
                }
            }
        }
    }
}

fn report_duty(subject: Subject, status: &LineStatus, found: &mut Findings) {
    match (status.duty, status.rank) {
        (Duty::Listening, 1..) if status.down.is_none() && status.damaged > 0 => found.wrong(subject, Level::Warning, "this standby hears only noise, and so cannot take over: check its baud rate and wiring", DISPLACED),
        (Duty::Listening, _) => found.unknown(subject),
        (Duty::TakenOver, _) => found.wrong(subject, Level::Alarm, "this standby has taken over, since it hears no master: look at that one, and at the cable", 0),
        (Duty::StandingBy, 0) => found.wrong(subject, Level::Warning, "another master keeps the line: stop it, or make one of the two a standby", DISPLACED),
        _ => {}
    }
}

/// Points are stale for a moment after their station returns, which must not hide why they were.
fn report_stale(station: Subject, has_just_returned: bool, alarms: &[Alarm], found: &mut Findings) {
    let first = alarms.partition_point(|it| Some(it.point.station) < station.station);
    let its_own = alarms[first..]
        .iter()
        .take_while(|it| Some(it.point.station) == station.station);
    let stale: Vec<_> = its_own.filter(|it| it.kind == AlarmKind::Stale).collect();
    if has_just_returned && !stale.is_empty() {
        found.unknown(station);
    } else if let Some(level) = stale.iter().map(|it| it.level).max() {
        let names: Vec<_> = stale
            .iter()
            .take(5)
            .map(|it| it.point.name.as_str())
            .collect();
        let more = if stale.len() > names.len() {
            " and more"
        } else {
            ""
        };
        found.wrong(
            station,
            level,
            format!("no news of {}{more}", names.join(", ")),
            STATION_SILENT,
        );
    }
}

fn hindrance(records: &RecordStatus) -> Option<String> {
    match (records.troubles.first(), records.trouble_count) {
        (Some(trouble), 0 | 1) => Some(trouble.to_string()),
        (Some(trouble), count) => Some(format!("{trouble}; and {} more", count - 1)),
        (None, 1..) => Some("the station reports a trouble: see its log".to_owned()),
        (None, 0) => (records.behind >= RECORDS_FAR_BEHIND).then(|| {
            "the archive is over ten minutes behind: write less, or use a faster line".to_owned()
        }),
    }
}
