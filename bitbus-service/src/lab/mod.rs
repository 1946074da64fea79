//! A running laboratory: its lines, each with a master and an image, as the services see it.

#[path = "frame_log.rs"]
mod traffic;
mod transfers;

pub use traffic::Traffic;
pub use transfers::Transfers;

use crate::outcome::Problem;
use crate::report::{self, AlarmReport, LineReport, PointReport, Snapshot, StationReport, Status};
use bitbus::history::History;
use bitbus::master::{StationHandle, StationStatus};
use bitbus::monitor::{Alarm, Monitor, PointState};
use bitbus::time::ClockReading;
use bitbus::{Address, Master};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep};

/// How often the load is worked out and a new station's clock read, and how often an old one's is.
const SURVEY_PERIOD: Duration = Duration::from_secs(1);
const CLOCK_PERIOD: Duration = Duration::from_secs(30);
const UNSET_CLOCK_PERIOD: Duration = Duration::from_secs(3);

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Lab {
    pub lines: Vec<Arc<LabLine>>,
    pub history: Option<History>,
    pub dir: PathBuf,
    pub transfers: Transfers,
}

pub struct LabLine {
    pub name: String,
    pub monitor: Monitor,
    pub traffic: Traffic,
    url: String,
    names: BTreeMap<Address, String>,
    clocks: Mutex<BTreeMap<Address, (ClockReading, f64)>>,
    /// The share of the wire's time in use, and frames a second.
    load: Mutex<(f64, f64)>,
}

impl Lab {
    /// Where files wait between HTTP and the bus.
    pub fn spool(&self) -> PathBuf {
        self.dir.join(".spool")
    }

    /// `None` will do if there is only one line.
    pub fn line(&self, name: Option<&str>) -> Result<&Arc<LabLine>, Problem> {
        let names =
            || self.lines.iter().map(|line| line.name.as_str()).collect::<Vec<_>>().join(", ");
        match (name, &self.lines[..]) {
            (None, [only]) => Ok(only),
            (None, _) => Err(Problem::bad_request(format!("name one of the lines: {}", names()))),
            (Some(name), lines) => {
                lines.iter().find(|line| line.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
                    Problem::not_found(format!("there is no line {name:?}: there are {}", names()))
                })
            }
        }
    }

    /// Finds a station by its name, by `LINE:ADDRESS`, or by an address that only one line lists.
    pub fn station(&self, text: &str) -> Result<(&Arc<LabLine>, StationHandle), Problem> {
        let named = self.lines.iter().find_map(|line| {
            line.names
                .iter()
                .find(|(_, name)| name.eq_ignore_ascii_case(text))
                .map(|(address, _)| (line, *address))
        });
        let (line, address) = match named {
            Some(named) => named,
            None => {
                let (line, number) = text
                    .split_once(':')
                    .map_or((None, text), |(line, number)| (Some(line), number));
                let address: Address = number
                    .parse()
                    .map_err(|error| Problem::not_found(format!("{error}, or a station's name")))?;
                let lists_it = |line: &&Arc<LabLine>| {
                    line.master().stations().iter().any(|station| station.address == address)
                };
                match (line, &self.lines.iter().filter(lists_it).collect::<Vec<_>>()[..]) {
                    (None, [only]) => (*only, address),
                    (None, _) if self.lines.len() > 1 => {
                        return Err(Problem::bad_request(format!(
                            "say which line, as in {}:{address}",
                            self.lines[0].name
                        )));
                    }
                    _ => (self.line(line)?, address),
                }
            }
        };
        Ok((line, line.master().station(address)))
    }

    pub fn stations(&self) -> Vec<StationReport> {
        self.lines.iter().flat_map(|line| line.stations()).collect()
    }

    pub fn points(&self) -> Vec<PointReport> {
        self.lines.iter().flat_map(|line| line.points(&line.monitor.points())).collect()
    }

    pub fn alarms(&self) -> Vec<AlarmReport> {
        self.lines
            .iter()
            .flat_map(|line| line.monitor.alarms().into_iter().map(|alarm| line.alarm(&alarm)))
            .collect()
    }

    pub fn status(&self) -> Status {
        let lines = self.lines.iter().map(|line| line.report()).collect();
        Status {
            time: report::timestamp(SystemTime::now()),
            lines,
            stations: self.stations(),
            transfers: self.transfers.list(),
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { status: self.status(), points: self.points(), alarms: self.alarms() }
    }
}

impl LabLine {
    pub fn start(
        name: &str,
        url: &str,
        monitor: Monitor,
        names: BTreeMap<Address, String>,
        traffic: Traffic,
    ) -> Arc<Self> {
        let (clocks, load) = Default::default();
        let line = Arc::new(Self {
            name: name.to_owned(),
            url: url.to_owned(),
            monitor,
            traffic,
            names,
            clocks,
            load,
        });
        tokio::spawn(line.clone().measure_load());
        tokio::spawn(line.clone().read_clocks());
        line
    }

    pub fn master(&self) -> &Master {
        self.monitor.master()
    }

    pub fn report(&self) -> LineReport {
        let (load, frames_per_second) = *lock(&self.load);
        let load = self.master().timing().rate().map(|_| load);
        LineReport::new(&self.name, &self.url, self.master().line_status(), load, frames_per_second)
    }

    pub fn stations(&self) -> Vec<StationReport> {
        self.master().stations().iter().map(|status| self.station(status)).collect()
    }

    pub fn station(&self, status: &StationStatus) -> StationReport {
        let clock = lock(&self.clocks).get(&status.address).copied().filter(|_| status.awake);
        let (name, handle) =
            (self.names.get(&status.address), self.master().station(status.address));
        StationReport::new(&self.name, name.cloned(), status, clock, handle.record_status())
    }

    pub fn points(&self, points: &[PointState]) -> Vec<PointReport> {
        points.iter().map(|point| PointReport::new(&self.name, point)).collect()
    }

    pub fn alarm(&self, alarm: &Alarm) -> AlarmReport {
        AlarmReport::new(&self.name, alarm)
    }

    async fn measure_load(self: Arc<Self>) {
        loop {
            let (before, since) = (self.master().line_status(), Instant::now());
            sleep(SURVEY_PERIOD).await;
            let (now, seconds) = (self.master().line_status(), since.elapsed().as_secs_f64());
            let frames =
                now.frames_sent + now.frames_received - before.frames_sent - before.frames_received;
            *lock(&self.load) = (
                ((now.busy - before.busy).as_secs_f64() / seconds).min(1.0),
                frames as f64 / seconds,
            );
        }
    }

    async fn read_clocks(self: Arc<Self>) {
        let mut due = BTreeMap::<Address, (u64, Instant)>::new();
        loop {
            sleep(SURVEY_PERIOD).await;
            for StationStatus { address, link, .. } in
                self.master().stations().into_iter().filter(|station| station.awake)
            {
                let Some(link) = link.filter(|link| {
                    due.get(&address)
                        .is_none_or(|(id, due)| *id != link.id || *due <= Instant::now())
                }) else {
                    continue;
                };
                let clock = self.master().station(address).clock().await.ok();
                let is_unset = clock.is_some_and(|(reading, _)| !reading.synchronised);
                due.insert(
                    address,
                    (
                        link.id,
                        Instant::now() + if is_unset { UNSET_CLOCK_PERIOD } else { CLOCK_PERIOD },
                    ),
                );
                match clock {
                    Some(clock) => lock(&self.clocks).insert(address, clock),
                    None => lock(&self.clocks).remove(&address),
                };
            }
        }
    }
}
