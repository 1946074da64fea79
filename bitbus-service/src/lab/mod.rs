//! A running laboratory: its lines, each with a master and an image, as HTTP and MQTT see it.

mod frame_log;
mod line;
mod served_line;
mod transfers;

pub use frame_log::FrameLog;
pub use line::LabLine;
pub use served_line::ServedLine;

use crate::problem::Problem;
use crate::report::{AlarmReport, PointReport, Snapshot, StationReport, Status, timestamp};
use bitbus::Address;
use bitbus::history::History;
use bitbus::master::StationHandle;
use std::sync::Arc;
use std::time::SystemTime;
use transfers::Transfers;

pub struct Lab {
    pub lines: Vec<Arc<LabLine>>,
    pub history: Option<History>,
    pub transfers: Transfers,
}

impl Lab {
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
            time: timestamp(SystemTime::now()),
            lines,
            stations: self.stations(),
            transfers: self.transfers.list(),
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { status: self.status(), points: self.points(), alarms: self.alarms() }
    }
}
