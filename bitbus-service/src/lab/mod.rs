//! A running laboratory: its lines, each with a master and an image, as HTTP and MQTT see it.

mod frame_log;
mod line;
mod served_line;
mod transfers;

pub use frame_log::FrameLog;
pub use line::LabLine;
pub use served_line::ServedLine;

use crate::config::Permit;
use crate::problem::Problem;
use crate::report::{AlarmReport, PointReport, Snapshot, StationReport, Status, timestamp};
use crate::sync::lock;
use bitbus::Address;
use bitbus::alarms::{AlarmBoard, ListedAlarm};
use bitbus::history::{History, Retention};
use bitbus::master::StationHandle;
use bitbus::monitor::AlarmKind;
use bitbus_proto::points::errand::Errand;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use transfers::Transfers;

/// How long the end of a line waits for the history's last commit, since a disk may stall.
const LAST_COMMIT: Duration = Duration::from_secs(5);

/// The bookmark that holds when the master was last seen alive. A clean stop removes it.
pub const ALIVE: &str = "[alive]";

pub struct Lab {
    /// A reload replaces the list, and keeps the lines that have not changed.
    pub lines: watch::Sender<Vec<Arc<LabLine>>>,
    pub history: Option<Recording>,
    pub board: AlarmBoard,
    pub transfers: Transfers,
    pub permits: Mutex<Vec<Permit>>,
    pub stop: CancellationToken,
}

/// The history, and the runtime on which it is written.
pub struct Recording {
    pub store: History,
    pub path: PathBuf,
    pub retention: Retention,
    pub runtime: Handle,
}

impl Lab {
    /// Must be called on the masters' runtime.
    pub fn add_line(self: &Arc<Self>, line: ServedLine) {
        let (lab, name) = (Arc::downgrade(self), line.name.clone());
        line.monitor.master().set_router(move |from, errand| {
            lab.upgrade()
                .ok_or("the master is stopping")?
                .route(&name, from, errand)
        });
        // The board comes first, so that the history sees which alarms go on from an earlier run.
        self.board.follow(&line.name, &line.monitor);
        let recorder = self.history.as_ref().map(
            |Recording {
                 store,
                 retention,
                 runtime,
                 ..
             }| {
                let _on_its_thread = runtime.enter();
                store.record(&line.name, &line.monitor, *retention)
            },
        );
        let line = LabLine::start(line, recorder, self.stop.child_token());
        self.lines.send_modify(|lines| lines.push(line));
    }

    /// Returns once its samples are committed. Its master is the caller's to stop.
    pub async fn remove_line(&self, name: &str) {
        let Ok(line) = self.line(Some(name)) else {
            return;
        };
        self.lines
            .send_modify(|lines| lines.retain(|other| !Arc::ptr_eq(other, &line)));
        self.board.unfollow(&line.name);
        line.stop.cancel();
        finish_recording(&line).await;
    }

    /// Stores all that is still in memory.
    pub async fn finish(&self) {
        self.board.retain_bookmarks(|reader| reader != ALIVE);
        let lines = self.lines();
        let recorders =
            futures_util::future::join_all(lines.iter().map(|line| finish_recording(line)));
        let _ = tokio::join!(
            recorders,
            tokio::time::timeout(LAST_COMMIT, self.board.close())
        );
    }

    pub fn lines(&self) -> Vec<Arc<LabLine>> {
        self.lines.borrow().clone()
    }

    /// `None` will do if there is only one line.
    pub fn line(&self, name: Option<&str>) -> Result<Arc<LabLine>, Problem> {
        let lines = self.lines();
        let names = || {
            lines
                .iter()
                .map(|line| line.name.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        match (name, &lines[..]) {
            (None, [only]) => Ok(only.clone()),
            (None, _) => Err(Problem::bad_request(format!(
                "name one of the lines: {}",
                names()
            ))),
            (Some(name), lines) => lines
                .iter()
                .find(|line| line.name.eq_ignore_ascii_case(name))
                .cloned()
                .ok_or_else(|| {
                    Problem::not_found(format!("there is no line {name:?}: there are {}", names()))
                }),
        }
    }

    /// Finds a station by its name, by `LINE:ADDRESS`, or by an address that only one line lists.
    pub fn station(&self, text: &str) -> Result<(Arc<LabLine>, StationHandle), Problem> {
        let lines = self.lines();
        let named = lines.iter().find_map(|line| {
            lock(&line.names)
                .iter()
                .find(|(_, name)| name.eq_ignore_ascii_case(text))
                .map(|(address, _)| (line.clone(), *address))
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
                    line.master()
                        .stations()
                        .iter()
                        .any(|station| station.address == address)
                };
                match (line, &lines.iter().filter(lists_it).collect::<Vec<_>>()[..]) {
                    (None, [only]) => ((*only).clone(), address),
                    (None, _) if lines.len() > 1 => {
                        return Err(Problem::bad_request(format!(
                            "say which line, as in {}:{address}",
                            lines[0].name
                        )));
                    }
                    _ => (self.line(line)?, address),
                }
            }
        };
        let station = line.master().station(address);
        Ok((line, station))
    }

    /// Finds the station that another one asks for, if that is allowed. A bare address is first looked
    /// for on the asking station's own line.
    fn route(&self, line: &str, from: Address, errand: &Errand) -> Result<StationHandle, String> {
        let Errand {
            access,
            station,
            name,
            ..
        } = errand;
        let is_near = self.line(Some(line)).is_ok_and(|it| {
            it.master()
                .stations()
                .iter()
                .any(|it| station.parse().ok() == Some(it.address))
        });
        let target = self.station(&if is_near {
            format!("{line}:{station}")
        } else {
            station.clone()
        });
        let is_allowed = |(its_line, handle): &(Arc<LabLine>, StationHandle)| {
            let (from, to) = (
                (line.to_owned(), from),
                (its_line.name.clone(), handle.address()),
            );
            lock(&self.permits)
                .iter()
                .any(|it| it.from == from && it.to == to && it.covers(*access, name))
        };
        let verb = format!("{access:?}").to_lowercase();
        let refusal = || {
            format!(
                "station {from} may not {verb} {name:?} at {station:?}: add an [[allow]] table to the master's lab.toml"
            )
        };
        target
            .ok()
            .filter(is_allowed)
            .map(|(_, handle)| handle)
            .ok_or_else(refusal)
    }

    pub fn stations(&self) -> Vec<StationReport> {
        self.lines()
            .iter()
            .flat_map(|line| line.stations())
            .collect()
    }

    pub fn points(&self) -> Vec<PointReport> {
        self.lines()
            .iter()
            .flat_map(|line| line.points(&line.monitor.points()))
            .collect()
    }

    /// The raised ones.
    pub fn raised_alarms(&self) -> Vec<AlarmReport> {
        self.board
            .list()
            .iter()
            .filter(|it| it.stage.is_raised())
            .map(|it| self.alarm(it))
            .collect()
    }

    pub fn listed_alarms(&self) -> Vec<AlarmReport> {
        self.board
            .list()
            .iter()
            .map(|alarm| self.alarm(alarm))
            .collect()
    }

    pub fn alarm(&self, alarm: &ListedAlarm) -> AlarmReport {
        let (lines, subject) = (self.lines.borrow(), &alarm.subject);
        let line = lines.iter().find(|line| line.name == subject.line);
        let place = subject
            .station
            .map(|address| match line.and_then(|it| it.name_of(address)) {
                Some(name) => name,
                None if lines.len() > 1 || line.is_none() => {
                    format!("station {}:{address}", subject.line)
                }
                None => format!("station {address}"),
            });
        // A line of one station is known by that station.
        let alone = line
            .filter(|_| subject.kind == AlarmKind::LineTrouble)
            .and_then(|line| match line.master().stations()[..] {
                [only] => line.name_of(only.address),
                _ => None,
            });
        let place = place.or(alone);
        AlarmReport::new(alarm, place.as_deref())
    }

    pub fn status(&self) -> Status {
        let lines = self.lines().iter().map(|line| line.report()).collect();
        Status {
            time: timestamp(SystemTime::now()),
            lines,
            stations: self.stations(),
            transfers: self.transfers.list(),
        }
    }

    pub fn snapshot(&self, points: Vec<PointReport>) -> Snapshot {
        let listed = self.listed_alarms();
        let alarms = listed
            .iter()
            .filter(|alarm| alarm.raised)
            .cloned()
            .collect();
        Snapshot {
            status: self.status(),
            points,
            alarms,
            listed,
        }
    }
}

async fn finish_recording(line: &LabLine) {
    let recorder = lock(&line.recorder).take();
    if let Some(recorder) = recorder {
        let _ = tokio::time::timeout(LAST_COMMIT, recorder.finish()).await;
    }
}
