//! A line that is being served, with what only the service measures: its load and its clocks.

use super::frame_log::FrameLog;
use super::served_line::ServedLine;
use crate::report::{LineReport, PointReport, StationReport};
use crate::runtime::spawn_until;
use bitbus::history::Recorder;
use bitbus::master::{LineStatus, StationStatus};
use bitbus::monitor::{Monitor, PointState};
use bitbus::time::ClockReading;
use bitbus::{Address, Master};
use bitbus_common::task;
use bitbus_core::internal::lock;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

/// The time over which the load is averaged.
const LOAD_PERIOD: Duration = Duration::from_secs(1);
/// How often it looks for a clock that is due to be read, such as a new station's.
const CLOCK_POLL_INTERVAL: Duration = Duration::from_secs(1);
const CLOCK_PERIOD: Duration = Duration::from_secs(30);
/// A clock that is not set yet is read more often, so that the page soon shows when it is.
const UNSET_CLOCK_PERIOD: Duration = Duration::from_secs(3);

pub struct LabLine {
    pub name: String,
    pub monitor: Monitor,
    pub frames: FrameLog,
    /// The stations' names. A reload may change them.
    pub names: Mutex<BTreeMap<Address, String>>,
    /// What writes its samples to the history. `None` if there is none, and once it has finished.
    pub recorder: Mutex<Option<Recorder>>,
    /// Ends every task that holds the line, and so lets its master stop.
    pub stop: CancellationToken,
    description: String,
    /// Each station's last reading, with its offset in seconds. One that failed leaves none.
    clocks: Mutex<HashMap<Address, (ClockReading, f64)>>,
    load: Mutex<Load>,
}

#[derive(Clone, Copy, Default)]
struct Load {
    /// The share of the wire's time that was in use, from 0 to 1.
    busy_share: f64,
    frames_per_second: f64,
}

/// When a station's clock is to be read again. That holds only while it has the same link.
struct NextReading {
    link_id: u64,
    due: Instant,
}

impl LabLine {
    /// Its tasks run on the caller's runtime, beside the master and on its clock.
    pub fn start(
        served: ServedLine,
        recorder: Option<Recorder>,
        stop: CancellationToken,
    ) -> Arc<Self> {
        let line = Arc::new(Self {
            name: served.name,
            monitor: served.monitor,
            frames: served.frames,
            names: Mutex::new(served.names),
            recorder: Mutex::new(recorder),
            stop,
            description: served.description,
            clocks: Mutex::default(),
            load: Mutex::default(),
        });
        spawn_until(&line.stop, task::boxed(line.clone().measure_load()));
        spawn_until(&line.stop, task::boxed(line.clone().read_clocks()));
        line
    }

    pub fn master(&self) -> &Master {
        self.monitor.master()
    }

    /// Whether its master polls this address.
    pub fn lists(&self, address: Address) -> bool {
        self.master()
            .stations()
            .iter()
            .any(|station| station.address == address)
    }

    pub fn name_of(&self, station: Address) -> Option<String> {
        lock(&self.names).get(&station).cloned()
    }

    /// The station that has this name, in either case.
    pub fn address_of(&self, name: &str) -> Option<Address> {
        let names = lock(&self.names);
        let (address, _) = names
            .iter()
            .find(|(_, known)| known.eq_ignore_ascii_case(name))?;
        Some(*address)
    }

    pub fn report(&self) -> LineReport {
        let load = *lock(&self.load);
        let has_known_rate = self.master().timing().rate().is_some();
        LineReport::new(
            &self.name,
            &self.description,
            self.master().line_status(),
            has_known_rate.then_some(load.busy_share),
            load.frames_per_second,
        )
    }

    pub fn stations(&self) -> Vec<StationReport> {
        let statuses = self.master().stations();
        statuses.iter().map(|status| self.station(status)).collect()
    }

    pub fn station(&self, status: &StationStatus) -> StationReport {
        let address = status.address;
        let clock = if status.awake {
            lock(&self.clocks).get(&address).copied()
        } else {
            None
        };
        let collection = self.master().station(address).record_status();
        StationReport::new(&self.name, self.name_of(address), status, clock, collection)
    }

    pub fn points(&self, points: &[PointState]) -> Vec<PointReport> {
        points
            .iter()
            .map(|point| PointReport::new(&self.name, point))
            .collect()
    }

    async fn measure_load(self: Arc<Self>) {
        loop {
            let before = self.master().line_status();
            let started = Instant::now();
            sleep(LOAD_PERIOD).await;
            let after = self.master().line_status();
            *lock(&self.load) = Load::between(&before, &after, started.elapsed());
        }
    }

    async fn read_clocks(self: Arc<Self>) {
        let mut schedule: HashMap<Address, NextReading> = HashMap::new();
        loop {
            sleep(CLOCK_POLL_INTERVAL).await;
            for station in self.master().stations() {
                let Some(link) = station.link else { continue };
                let is_due = match schedule.get(&station.address) {
                    Some(next) => next.link_id != link.id || next.due <= Instant::now(),
                    None => true,
                };
                if station.awake && is_due {
                    let period = self.read_clock(station.address).await;
                    let next = NextReading {
                        link_id: link.id,
                        due: Instant::now() + period,
                    };
                    schedule.insert(station.address, next);
                }
            }
        }
    }

    /// Returns how long to wait before the next reading.
    async fn read_clock(&self, address: Address) -> Duration {
        let Ok((reading, offset)) = self.master().station(address).clock().await else {
            lock(&self.clocks).remove(&address);
            return CLOCK_PERIOD;
        };
        lock(&self.clocks).insert(address, (reading, offset));
        if reading.synchronised {
            CLOCK_PERIOD
        } else {
            UNSET_CLOCK_PERIOD
        }
    }
}

impl Load {
    fn between(before: &LineStatus, after: &LineStatus, elapsed: Duration) -> Self {
        let seconds = elapsed.as_secs_f64();
        let busy = after.busy - before.busy;
        let sent = after.frames_sent - before.frames_sent;
        let received = after.frames_received - before.frames_received;
        Self {
            busy_share: (busy.as_secs_f64() / seconds).min(1.0),
            frames_per_second: (sent + received) as f64 / seconds,
        }
    }
}
