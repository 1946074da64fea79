//! The faults of one line: itself, its stations and their records. Each cause gives one alarm, so
//! a line that is down hides its stations, and a dead station its points.

use super::collisions::Turns;
use super::findings::{AT_ONCE, Findings};
use super::listed::Subject;
use crate::monitor::{Alarm, AlarmKind, Level, Monitor, START_UP, WHOLE_STATION};
use crate::{Diagnosis, Duty, LineStatus, LinkCounters, RecordStatus, StationStatus};
use bitbus_sdlc::Address;
use rustc_hash::{FxHashMap, FxHashSet};
use std::time::Duration;
use tokio::time::Instant;

// How long each fault must last. A program's restart or a busy moment is no alarm.
const LINE_DOWN: Duration = Duration::from_secs(5);
const LINE_FAULTY: Duration = Duration::from_secs(12);
/// Two diagnoses in a row.
const ADDRESS_SHARED: Duration = Duration::from_secs(6);
const DISPLACED: Duration = Duration::from_secs(12);
const STATION_SILENT: Duration = Duration::from_secs(2);
const POINT_MISSING: Duration = Duration::from_secs(1);
const RECORDS_HINDERED: Duration = Duration::from_secs(10);

/// How long a master needs to hear of records again, however slowly it polls.
const RECORDS_HEARD: Duration = Duration::from_secs(30);
const RECORDS_FAR_BEHIND: Duration = Duration::from_secs(600);
/// A meeting of two masters is over at once, but is shown for this long.
const MEETING_SHOWN: Duration = Duration::from_secs(60);
/// Stale points that an alarm names.
const MAX_NAMED: usize = 5;

/// One look at one line.
pub(super) struct Look<'a> {
    pub line: &'a str,
    pub monitor: &'a Monitor,
    /// Asks the ledger.
    pub is_raised: &'a dyn Fn(&Subject) -> bool,
}

impl Look<'_> {
    fn of_line(&self, kind: AlarmKind, name: &str) -> Subject {
        Subject::new(kind, name).on(self.line)
    }

    fn of_station(&self, kind: AlarmKind, station: Address) -> Subject {
        self.of_line(kind, WHOLE_STATION).at(Some(station))
    }
}

/// A station gets time to wake up after it is listed and after each outage of its line. That time
/// does not begin anew until it has woken, or a line that keeps dropping would hide it for ever.
#[derive(Clone, Copy)]
struct Seen {
    /// When its time to wake up began.
    since: Instant,
    /// When it was first awake after that.
    woke: Option<Instant>,
    last_asleep: Instant,
}

impl Seen {
    fn new(now: Instant) -> Self {
        Self {
            since: now,
            woke: None,
            last_asleep: now,
        }
    }
}

pub(super) struct LineSurvey {
    /// When the board began to follow the line.
    pub since: Instant,
    seen: FxHashMap<Address, Seen>,
    /// Stations whose answers may be another bench's, and so prove nothing to be over.
    unverified: FxHashSet<Address>,
    /// The stations' counters when the line last had no diagnosis.
    counters_when_sound: FxHashMap<Address, LinkCounters>,
    /// The line's count of meetings with another master, and when that last rose.
    meetings: u64,
    last_meeting: Option<Instant>,
}

impl LineSurvey {
    pub fn new(since: Instant) -> Self {
        Self {
            since,
            seen: FxHashMap::default(),
            unverified: FxHashSet::default(),
            counters_when_sound: FxHashMap::default(),
            meetings: 0,
            last_meeting: None,
        }
    }

    pub fn is_unverified(&self, station: Address) -> bool {
        self.unverified.contains(&station)
    }

    pub fn run(&mut self, look: &Look<'_>, found: &mut Findings) {
        let master = look.monitor.master();
        let status = master.line_status();
        let stations = master.stations();
        let now = Instant::now();
        let mut seen_before = std::mem::take(&mut self.seen);
        self.unverified.clear();

        let down = look.of_line(AlarmKind::LineTrouble, "down");
        let is_known_down = (look.is_raised)(&down);
        if let Some(reason) = &status.down {
            found.wrong(down, Level::Alarm, reason, LINE_DOWN);
        }
        self.report_diagnosis(look, status.diagnosis, &stations, found);
        self.report_meeting(look, status.meetings, found);
        let takeover = look.of_line(AlarmKind::MasterTrouble, "takeover");
        report_duty(takeover.clone(), &status, found);

        let is_waiting = matches!(status.duty, Duty::StandingBy | Duty::Listening);
        if status.rank > 0 && is_waiting && !(look.is_raised)(&takeover) {
            // The stations are the other master's to watch.
            return;
        }

        let alarms = look.monitor.alarms();
        for station in &stations {
            if !master.bus().hears_owner(station.address) {
                self.unverified.insert(station.address);
            }

            let mut seen = seen_before
                .remove(&station.address)
                .unwrap_or(Seen::new(now));
            let is_in_outage = status.down.is_some() && (seen.woke.is_some() || is_known_down);
            if is_in_outage || status.duty == Duty::StandingBy {
                seen = Seen::new(now);
            }
            if station.awake {
                seen.woke.get_or_insert(now);
            } else {
                seen.last_asleep = now;
            }
            self.seen.insert(station.address, seen);

            report_presence(look, station, seen, &alarms, found);
            report_records(look, station, seen, found);
        }
        report_missing_points(look, &stations, &alarms, found);
    }

    fn report_diagnosis(
        &mut self,
        look: &Look<'_>,
        diagnosis: Option<Diagnosis>,
        stations: &[StationStatus],
        found: &mut Findings,
    ) {
        if diagnosis.is_none() {
            self.counters_when_sound = stations
                .iter()
                .map(|station| (station.address, station.counters))
                .collect();
        }
        let subject = look.of_line(AlarmKind::LineTrouble, "faults");
        match (diagnosis, self.only_garbled(stations)) {
            // Each silent station has an alarm of its own.
            (None | Some(Diagnosis::NobodyAnswers), _) => {
                if self.since.elapsed() < START_UP {
                    found.unknown(subject);
                }
            }
            (Some(shared @ Diagnosis::SharedAddress(_)), _) => {
                found.wrong(subject, Level::Alarm, shared, ADDRESS_SHARED);
            }
            (Some(Diagnosis::Noise), Some(address)) => {
                let reason = format!(
                    "two stations may share address {address}, since most of its answers are \
                     garbled: check that, and its wiring"
                );
                found.wrong(subject, Level::Alarm, reason, ADDRESS_SHARED);
            }
            (Some(other), _) => found.wrong(subject, Level::Warning, other, LINE_FAULTY),
        }
    }

    /// The station most of whose answers are garbled, if there is just one.
    fn only_garbled(&self, stations: &[StationStatus]) -> Option<Address> {
        let mut garbled = stations.iter().filter(|station| {
            let before = self.counters_when_sound.get(&station.address);
            Turns::between(before.copied().unwrap_or_default(), station.counters).are_garbled()
        });
        match (garbled.next(), garbled.next()) {
            (Some(only), None) => Some(only.address),
            _ => None,
        }
    }

    fn report_meeting(&mut self, look: &Look<'_>, meetings: u64, found: &mut Findings) {
        if meetings != self.meetings {
            self.meetings = meetings;
            self.last_meeting = Some(Instant::now());
        }
        if self
            .last_meeting
            .is_some_and(|at| at.elapsed() < MEETING_SHOWN)
        {
            let subject = look.of_line(AlarmKind::MasterTrouble, "meeting");
            let reason =
                "two masters were at work on the line, and commands in flight ended as unknown";
            found.wrong(subject, Level::Warning, reason, AT_ONCE);
        }
    }
}

fn report_duty(subject: Subject, status: &LineStatus, found: &mut Findings) {
    let is_standby = status.rank > 0;
    match status.duty {
        Duty::Listening if is_standby && status.down.is_none() && status.damaged > 0 => {
            let reason = "this standby hears only noise, and so cannot take over: \
                check its baud rate and wiring";
            found.wrong(subject, Level::Warning, reason, DISPLACED);
        }
        Duty::Listening => found.unknown(subject),
        Duty::TakenOver => {
            let reason = "this standby has taken over, since it hears no master: \
                look at that one, and at the cable";
            found.wrong(subject, Level::Alarm, reason, AT_ONCE);
        }
        Duty::StandingBy if !is_standby => {
            let reason = "another master keeps the line: stop it, or make one of the two a standby";
            found.wrong(subject, Level::Warning, reason, DISPLACED);
        }
        _ => {}
    }
}

/// A station that was heard before and is silent is *stale*. One that never was is *missing*.
fn report_presence(
    look: &Look<'_>,
    station: &StationStatus,
    seen: Seen,
    alarms: &[Alarm],
    found: &mut Findings,
) {
    let address = station.address;
    let stale = look.of_station(AlarmKind::Stale, address);
    let missing = look.of_station(AlarmKind::Missing, address);
    let has_listed_points = look.monitor.knows(address);
    let has_fallen_asleep = !station.awake && seen.woke.is_some();
    let is_starting = !has_fallen_asleep && seen.woke.unwrap_or(seen.since).elapsed() < START_UP;

    if station.awake && has_listed_points {
        let stale_points = stale_points_of(address, alarms);
        let has_just_returned = (look.is_raised)(&stale) && seen.last_asleep.elapsed() < START_UP;
        if has_just_returned && !stale_points.is_empty() {
            // Points are stale for a moment after their station returns, which must not hide why.
            found.unknown(stale);
        } else {
            report_stale_points(stale, &stale_points, found);
        }
    } else if is_starting {
        found.unknown(stale);
        found.unknown(missing);
    } else if station.awake {
        let reason = "the station answers, but does not list its points: see the master's log";
        found.wrong(missing, Level::Alarm, reason, AT_ONCE);
    } else if has_listed_points || (look.is_raised)(&stale) {
        let reason = "the station does not answer";
        found.wrong(stale, Level::Alarm, reason, STATION_SILENT);
    } else {
        let level = if look.monitor.guards(address) {
            Level::Alarm
        } else {
            Level::Warning
        };
        let reason =
            "the station has not answered since the start: switch it on, or take it off the list";
        found.wrong(missing, level, reason, AT_ONCE);
    }
}

/// `alarms` are in order of station, as a monitor gives them.
fn stale_points_of(station: Address, alarms: &[Alarm]) -> Vec<&Alarm> {
    let first = alarms.partition_point(|alarm| alarm.point.station < station);
    alarms[first..]
        .iter()
        .take_while(|alarm| alarm.point.station == station)
        .filter(|alarm| alarm.kind == AlarmKind::Stale)
        .collect()
}

fn report_stale_points(subject: Subject, stale: &[&Alarm], found: &mut Findings) {
    let Some(level) = stale.iter().map(|alarm| alarm.level).max() else {
        return;
    };
    let named = stale.iter().take(MAX_NAMED);
    let names: Vec<&str> = named.map(|alarm| alarm.point.name.as_str()).collect();
    let mut reason = format!("no recent sample of {}", names.join(", "));
    if stale.len() > names.len() {
        reason.push_str(" and more");
    }
    found.wrong(subject, level, reason, STATION_SILENT);
}

fn report_records(look: &Look<'_>, station: &StationStatus, seen: Seen, found: &mut Findings) {
    let subject = look.of_station(AlarmKind::RecordTrouble, station.address);
    if !station.awake {
        found.unknown(subject);
        return;
    }
    let handle = look.monitor.master().station(station.address);
    if let Some(reason) = record_fault(&handle.record_status()) {
        found.wrong(subject, Level::Alarm, reason, RECORDS_HINDERED);
    } else if seen.since.elapsed() < RECORDS_HEARD {
        found.unknown(subject);
    }
}

fn record_fault(records: &RecordStatus) -> Option<String> {
    match (records.troubles.first(), records.trouble_count) {
        (Some(first), 0 | 1) => Some(first.to_string()),
        (Some(first), count) => Some(format!("{first}; and {} more", count - 1)),
        (None, 1..) => Some("the station reports a fault: see its log".to_owned()),
        (None, 0) if records.behind >= RECORDS_FAR_BEHIND => Some(
            "the archive is over ten minutes behind: write less, or use a faster line".to_owned(),
        ),
        (None, 0) => None,
    }
}

/// A point that a rule names counts as missing only if its station's silence does not explain that.
fn report_missing_points(
    look: &Look<'_>,
    stations: &[StationStatus],
    alarms: &[Alarm],
    found: &mut Findings,
) {
    for alarm in alarms {
        if alarm.kind != AlarmKind::Missing || alarm.point.name == WHOLE_STATION {
            continue;
        }
        let subject = Subject::of_point(look.line, &alarm.point, alarm.kind);
        let address = alarm.point.station;
        let is_listed = stations.iter().any(|station| station.address == address);
        if is_listed && !look.monitor.knows(address) {
            found.unknown(subject);
        } else {
            let reason = alarm
                .reason
                .as_deref()
                .unwrap_or("no station has this point");
            found.wrong(subject, alarm.level, reason, POINT_MISSING);
        }
    }
}
