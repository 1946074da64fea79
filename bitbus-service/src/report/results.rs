//! What a scan, a command and other single pieces of work give.

use super::timestamp::timestamp;
use bitbus::Address;
use bitbus::files::{Digest, FileInfo};
use bitbus::master::LinkInfo;
use bitbus::time::ClockReading;
use serde::{Deserialize, Serialize};

/// A station that answered a scan.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Found {
    /// Given if there are several lines.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
    pub address: u8,
    /// From its node info.
    pub name: Option<String>,
    pub version: Option<String>,
    /// Its own buffer size.
    pub buffer: u8,
    /// Whether it has the faster extensions.
    pub extended: bool,
}

impl Found {
    pub fn new(address: Address, link: LinkInfo) -> Self {
        Self {
            line: None,
            address: address.get(),
            name: link.node.map(|node| node.name()),
            version: link.node.map(|node| node.version()),
            buffer: link.node.map_or(link.buffer, |node| node.buffer()).get(),
            extended: link.extended,
        }
    }
}

/// A command's reply.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Replied {
    /// Its body as hex. Empty for an open-loop command.
    pub body: String,
}

/// A file.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct File {
    pub name: String,
    /// In bytes.
    pub size: u64,
    /// Given for a file that was just transferred.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sha256: Option<String>,
}

impl File {
    pub fn transferred(name: &str, digest: Digest) -> Self {
        Self {
            name: name.to_owned(),
            size: digest.size,
            sha256: Some(digest.to_string()),
        }
    }
}

impl From<FileInfo> for File {
    fn from(file: FileInfo) -> Self {
        Self {
            name: file.name,
            size: file.size,
            sha256: None,
        }
    }
}

/// A station's clock.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Clock {
    /// RFC 3339, in UTC.
    pub time: String,
    /// Seconds ahead of the master's clock.
    pub offset: f64,
    pub synchronised: bool,
}

impl From<(ClockReading, f64)> for Clock {
    fn from((reading, offset): (ClockReading, f64)) -> Self {
        Self {
            time: timestamp(reading.time),
            offset,
            synchronised: reading.synchronised,
        }
    }
}

/// Work that has nothing else to report.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Done {
    /// What was done, in words.
    pub done: String,
}

impl Done {
    pub fn removed(name: &str) -> Self {
        Self {
            done: format!("removed {name}"),
        }
    }

    pub fn reset(station: Address) -> Self {
        Self {
            done: format!("station {station} was reset"),
        }
    }
}

/// What a reload did.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Reloaded {
    /// Each change, in words.
    pub changes: Vec<String>,
    /// What may be wrong in the file, or takes effect only at a restart.
    pub warnings: Vec<String>,
}

/// What became of a test notice.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Delivery {
    /// The notifier's name.
    pub notifier: String,
    /// Why it did not arrive.
    pub error: Option<String>,
}
