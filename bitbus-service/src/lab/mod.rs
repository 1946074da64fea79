//! A running laboratory, as HTTP, MQTT and notices see it.
//!
//! [`Lab`] holds the lines, the alarm board and the history. It finds lines and stations by the
//! names that users give, and turns their state into reports. It copies no state of theirs: each
//! report is made afresh from the masters and their monitors, without touching the bus.
//!
//! - `served_line.rs` is a line as a caller hands it over, and `line.rs` is what it becomes.
//! - `frame_log.rs` keeps a line's recent frames.
//! - `transfers.rs` lists the files that are on their way.
//! - `relay.rs` routes one station's requests to another.

mod frame_log;
mod line;
mod relay;
mod served_line;
mod transfers;

pub use frame_log::FrameLog;
pub use line::LabLine;
pub use served_line::ServedLine;
pub use transfers::Direction;

use crate::config::Permit;
use crate::problem::Problem;
use crate::report::{AlarmReport, PointReport, Snapshot, StationReport, Status, timestamp};
use bitbus::Address;
use bitbus::alarms::{AlarmBoard, ListedAlarm, Subject};
use bitbus::history::{History, Recorder, Retention};
use bitbus::master::StationHandle;
use bitbus::monitor::AlarmKind;
use bitbus_core::internal::lock;
use futures_util::future::join_all;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use transfers::Transfers;

/// How long a stop waits for the last commit of samples or alarms, since a disk may stall.
const LAST_COMMIT_TIMEOUT: Duration = Duration::from_secs(5);

/// The board's bookmark that holds when the master was last alive. A clean stop removes it.
pub const ALIVE_BOOKMARK: &str = "[alive]";

pub struct Lab {
    /// In the order of the configuration. A reload changes the list, and so wakes its watchers.
    pub lines: watch::Sender<Vec<Arc<LabLine>>>,
    pub history: Option<Recording>,
    pub board: AlarmBoard,
    pub transfers: Transfers,
    /// The `[[allow]]` tables. With none, no request is relayed.
    pub permits: Mutex<Vec<Permit>>,
    /// The parent of every line's token.
    pub stop: CancellationToken,
}

/// The history, and the runtime on which it is written.
pub struct Recording {
    pub store: History,
    pub path: PathBuf,
    pub retention: Retention,
    pub runtime: Handle,
}

impl Recording {
    fn record(&self, line: &ServedLine) -> Recorder {
        let _in_its_runtime = self.runtime.enter();
        self.store.record(&line.name, &line.monitor, self.retention)
    }
}

impl Lab {
    /// One with no lines yet.
    pub fn new(board: AlarmBoard, history: Option<Recording>) -> Self {
        Self {
            lines: watch::Sender::default(),
            history,
            board,
            transfers: Transfers::default(),
            permits: Mutex::default(),
            stop: CancellationToken::new(),
        }
    }

    /// Must be called on the masters' runtime.
    pub fn add_line(self: &Arc<Self>, served: ServedLine) {
        // The laboratory holds the master, so a strong reference back would keep both for ever.
        let weak_lab = Arc::downgrade(self);
        let name = served.name.clone();
        served.monitor.master().set_router(move |from, request| {
            let lab = weak_lab.upgrade().ok_or("the master is stopping")?;
            relay::route(&lab, &name, from, request)
        });

        // The board comes first, so that the history sees which alarms go on from an earlier run.
        self.board.follow(&served.name, &served.monitor);
        let recorder = self.history.as_ref().map(|history| history.record(&served));
        let line = LabLine::start(served, recorder, self.stop.child_token());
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

    /// Stores all that is still in memory, and that this stop was a clean one.
    pub async fn finish(&self) {
        self.board.retain_bookmarks(|name| name != ALIVE_BOOKMARK);
        let lines = self.lines();
        let samples = join_all(lines.iter().map(|line| finish_recording(line)));
        let alarms = timeout(LAST_COMMIT_TIMEOUT, self.board.close());
        let _ = tokio::join!(samples, alarms);
    }

    pub fn lines(&self) -> Vec<Arc<LabLine>> {
        self.lines.borrow().clone()
    }

    /// Finds a line by its name, in either case. `None` will do if there is only one.
    pub fn line(&self, name: Option<&str>) -> Result<Arc<LabLine>, Problem> {
        let lines = self.lines();
        let found = match (name, lines.as_slice()) {
            (Some(name), _) => lines
                .iter()
                .find(|line| line.name.eq_ignore_ascii_case(name)),
            (None, [only]) => Some(only),
            (None, _) => None,
        };
        if let Some(line) = found {
            return Ok(line.clone());
        }

        let names: Vec<&str> = lines.iter().map(|line| line.name.as_str()).collect();
        let names = names.join(", ");
        Err(match name {
            Some(name) => {
                Problem::not_found(format!("there is no line {name:?}: there are {names}"))
            }
            None => Problem::bad_request(format!("name one of the lines: {names}")),
        })
    }

    /// Finds a station by its name, by `LINE:ADDRESS`, or by an address that only one line lists.
    pub fn station(&self, text: &str) -> Result<(Arc<LabLine>, StationHandle), Problem> {
        for line in self.lines() {
            if let Some(address) = line.address_of(text) {
                let station = line.master().station(address);
                return Ok((line, station));
            }
        }

        let (line_name, number) = match text.split_once(':') {
            Some((line_name, number)) => (Some(line_name), number),
            None => (None, text),
        };
        let address: Address = number
            .parse()
            .map_err(|error| Problem::not_found(format!("{error}, or a station's name")))?;
        let line = match line_name {
            Some(name) => self.line(Some(name))?,
            None => self.line_of_address(address)?,
        };
        let station = line.master().station(address);
        Ok((line, station))
    }

    /// With only one line, it need not list the address.
    fn line_of_address(&self, address: Address) -> Result<Arc<LabLine>, Problem> {
        let lines = self.lines();
        if lines.len() <= 1 {
            return self.line(None);
        }
        let listing: Vec<_> = lines.iter().filter(|line| line.lists(address)).collect();
        match listing[..] {
            [only] => Ok(only.clone()),
            _ => Err(Problem::bad_request(format!(
                "say which line, as in {}:{address}",
                lines[0].name
            ))),
        }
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

    pub fn raised_alarms(&self) -> Vec<AlarmReport> {
        let listed = self.board.list();
        let raised = listed.iter().filter(|alarm| alarm.stage.is_raised());
        raised.map(|alarm| self.alarm(alarm)).collect()
    }

    /// The raised ones, and those that have cleared but are unacknowledged or shelved.
    pub fn listed_alarms(&self) -> Vec<AlarmReport> {
        let listed = self.board.list();
        listed.iter().map(|alarm| self.alarm(alarm)).collect()
    }

    pub fn alarm(&self, alarm: &ListedAlarm) -> AlarmReport {
        let place = self.place_of(&alarm.subject);
        AlarmReport::new(alarm, place.as_deref())
    }

    /// What people call the station that an alarm concerns.
    fn place_of(&self, subject: &Subject) -> Option<String> {
        let lines = self.lines.borrow();
        // An alarm may outlast its line.
        let line = lines.iter().find(|line| line.name == subject.line);

        if let Some(address) = subject.station {
            if let Some(name) = line.and_then(|line| line.name_of(address)) {
                return Some(name);
            }
            let is_the_only_line = line.is_some() && lines.len() == 1;
            return Some(if is_the_only_line {
                format!("station {address}")
            } else {
                format!("station {}:{address}", subject.line)
            });
        }

        // A line of one station is known by that station.
        if subject.kind == AlarmKind::LineTrouble
            && let Some(line) = line
            && let [only] = line.master().stations()[..]
        {
            return line.name_of(only.address);
        }
        None
    }

    pub fn status(&self) -> Status {
        Status {
            time: timestamp(SystemTime::now()),
            lines: self.lines().iter().map(|line| line.report()).collect(),
            stations: self.stations(),
            transfers: self.transfers.list(),
        }
    }

    /// The whole state, with the points that the caller has chosen.
    pub fn snapshot(&self, points: Vec<PointReport>) -> Snapshot {
        let listed = self.listed_alarms();
        let raised = listed
            .iter()
            .filter(|alarm| alarm.raised)
            .cloned()
            .collect();
        Snapshot {
            status: self.status(),
            points,
            alarms: raised,
            listed,
        }
    }
}

async fn finish_recording(line: &LabLine) {
    let recorder = lock(&line.recorder).take();
    if let Some(recorder) = recorder {
        let _ = timeout(LAST_COMMIT_TIMEOUT, recorder.finish()).await;
    }
}
