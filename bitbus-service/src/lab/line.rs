//! A line that is being served, with what only the service measures: its load and its clocks.

use super::frame_log::FrameLog;
use super::served_line::ServedLine;
use crate::report::{LineReport, PointReport, StationReport};
use crate::sync::lock;
use bitbus::history::Recorder;
use bitbus::master::StationStatus;
use bitbus::monitor::{Monitor, PointState};
use bitbus::time::ClockReading;
use bitbus::{Address, Master};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

/// How often the load is worked out and a new station's clock read, and how often an old one's is.
const SURVEY_PERIOD: Duration = Duration::from_secs(1);
const CLOCK_PERIOD: Duration = Duration::from_secs(30);
const UNSET_CLOCK_PERIOD: Duration = Duration::from_secs(3);

pub struct LabLine {
    pub name: String,
    pub monitor: Monitor,
    pub frames: FrameLog,
    url: String,
    pub names: Mutex<BTreeMap<Address, String>>,
    pub recorder: Mutex<Option<Recorder>>,
    /// Ends every task that holds the line, and so lets its master stop.
    pub stop: CancellationToken,
    clocks: Mutex<BTreeMap<Address, (ClockReading, f64)>>,
    /// The share of the wire's time in use, and frames a second.
    load: Mutex<(f64, f64)>,
}

impl LabLine {
    /// Its tasks run on the caller's runtime, beside the master and on its clock.
    pub fn start(
        line: ServedLine,
        recorder: Option<Recorder>,
        stop: CancellationToken,
    ) -> Arc<Self> {
        let ServedLine {
            name,
            description: url,
            monitor,
            names,
            frames,
        } = line;
        let (clocks, load) = Default::default();
        let (names, recorder) = (Mutex::new(names), Mutex::new(recorder));
        let line = Arc::new(Self {
            name,
            url,
            monitor,
            frames,
            names,
            recorder,
            stop,
            clocks,
            load,
        });
        tokio::spawn(
            line.stop
                .clone()
                .run_until_cancelled_owned(line.clone().measure_load()),
        );
        tokio::spawn(
            line.stop
                .clone()
                .run_until_cancelled_owned(line.clone().read_clocks()),
        );
        line
    }

    pub fn master(&self) -> &Master {
        self.monitor.master()
    }

    pub fn report(&self) -> LineReport {
        let (load, frames_per_second) = *lock(&self.load);
        let load = self.master().timing().rate().map(|_| load);
        LineReport::new(
            &self.name,
            &self.url,
            self.master().line_status(),
            load,
            frames_per_second,
        )
    }

    pub fn stations(&self) -> Vec<StationReport> {
        self.master()
            .stations()
            .iter()
            .map(|status| self.station(status))
            .collect()
    }

    pub fn station(&self, status: &StationStatus) -> StationReport {
        let clock = lock(&self.clocks)
            .get(&status.address)
            .copied()
            .filter(|_| status.awake);
        let (name, handle) = (
            self.name_of(status.address),
            self.master().station(status.address),
        );
        StationReport::new(&self.name, name, status, clock, handle.record_status())
    }

    pub fn points(&self, points: &[PointState]) -> Vec<PointReport> {
        points
            .iter()
            .map(|point| PointReport::new(&self.name, point))
            .collect()
    }

    pub fn name_of(&self, station: Address) -> Option<String> {
        lock(&self.names).get(&station).cloned()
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
            for StationStatus { address, link, .. } in self
                .master()
                .stations()
                .into_iter()
                .filter(|station| station.awake)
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
                        Instant::now()
                            + if is_unset {
                                UNSET_CLOCK_PERIOD
                            } else {
                                CLOCK_PERIOD
                            },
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
