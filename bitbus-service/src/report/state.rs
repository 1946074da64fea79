//! The state of lines and stations.

use super::alarms::AlarmReport;
use super::points::PointReport;
use super::records::CollectionReport;
use bitbus::master::{LineStatus, RecordStatus, StationStatus};
use bitbus::time::ClockReading;
use serde::{Deserialize, Serialize};

/// A line.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct LineReport {
    pub name: String,
    pub url: String,
    /// Why it is down, if it is.
    pub down: Option<String>,
    /// Whether this master has it: at work, taken over, listening or standing by.
    pub duty: String,
    /// The likely cause of a fault on it, with the remedy.
    pub trouble: Option<String>,
    /// The share of the wire's time that was used in the last second, if its rate is known.
    pub load: Option<f64>,
    pub frames_per_second: f64,
    pub frames_sent: u64,
    pub frames_received: u64,
    pub damaged: u64,
    pub strays: u64,
    pub outages: u64,
    pub late_polls: u64,
}

impl LineReport {
    pub(crate) fn new(
        name: &str,
        url: &str,
        status: LineStatus,
        load: Option<f64>,
        frames_per_second: f64,
    ) -> Self {
        Self {
            name: name.to_owned(),
            url: url.to_owned(),
            down: status.down,
            duty: status.duty.to_string(),
            trouble: status.diagnosis.map(|diagnosis| diagnosis.to_string()),
            load,
            frames_per_second,
            frames_sent: status.frames_sent,
            frames_received: status.frames_received,
            damaged: status.damaged,
            strays: status.strays,
            outages: status.outages,
            late_polls: status.late_polls,
        }
    }
}

/// A station.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct StationReport {
    pub line: String,
    pub address: u8,
    /// From the configuration.
    pub name: Option<String>,
    pub awake: bool,
    /// It is of another make.
    pub foreign: bool,
    /// Seconds by which its clock is ahead of the master's.
    pub clock_offset: Option<f64>,
    pub synchronised: Option<bool>,
    /// The longest time in seconds between two polls while it was awake.
    pub longest_wait: f64,
    pub polls: u64,
    pub requests: u64,
    pub timeouts: u64,
    pub retries: u64,
    pub damaged: u64,
    pub links: u64,
    pub records: u64,
    pub collection: CollectionReport,
}

impl StationReport {
    /// `clock` is as `StationHandle::clock` gives it: the reading, and its offset in seconds.
    pub(crate) fn new(
        line: &str,
        name: Option<String>,
        status: &StationStatus,
        clock: Option<(ClockReading, f64)>,
        collection: RecordStatus,
    ) -> Self {
        let counters = status.counters;
        Self {
            line: line.to_owned(),
            address: status.address.get(),
            name,
            awake: status.awake,
            foreign: status.foreign,
            clock_offset: clock.map(|(_, offset)| offset),
            synchronised: clock.map(|(reading, _)| reading.synchronised),
            longest_wait: status.longest_wait.as_secs_f64(),
            polls: counters.polls,
            requests: counters.requests,
            timeouts: counters.timeouts,
            retries: counters.retries,
            damaged: counters.damaged,
            links: counters.links,
            records: counters.records,
            collection: collection.into(),
        }
    }
}

/// A file on its way over the bus.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct TransferReport {
    pub line: String,
    pub station: u8,
    pub name: String,
    pub to_station: bool,
    /// Bytes that have arrived.
    pub done: u64,
    pub total: Option<u64>,
}

/// A frame in words.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct FrameReport {
    pub line: String,
    pub time: String,
    /// Whether the master sent it.
    pub sent: bool,
    pub station: Option<u8>,
    pub text: String,
}

/// Something that went wrong on a line.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct FaultReport {
    pub line: String,
    pub time: String,
    pub station: Option<u8>,
    pub text: String,
}

/// The data of the event `status`, which comes twice a second.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Status {
    pub time: String,
    pub lines: Vec<LineReport>,
    pub stations: Vec<StationReport>,
    pub transfers: Vec<TransferReport>,
}

/// The data of the event `snapshot`, which replaces all that came before it.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Snapshot {
    pub status: Status,
    pub points: Vec<PointReport>,
    /// The alarms that are raised.
    pub alarms: Vec<AlarmReport>,
    /// Those, and the ones that have cleared but are unacknowledged or shelved.
    pub listed: Vec<AlarmReport>,
}
