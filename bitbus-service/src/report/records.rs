//! Records: where each is in its life, how far the archive is behind, and what a purge did.

use bitbus::master::RecordStatus;
use bitbus::records::{Kept, RecordInfo};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How far the archive is behind a station, as the master last heard.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct CollectionReport {
    /// Records that are not yet archived as they are now.
    pub waiting: u64,
    pub waiting_bytes: u64,
    /// Seconds for which the oldest of those bytes has waited.
    pub behind: f64,
    /// Records that may still grow.
    pub following: u64,
    /// How many faults there are. `troubles` has the first of them.
    pub trouble_count: u64,
    pub troubles: Vec<TroubleReport>,
}

/// Something that keeps records from being collected.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct TroubleReport {
    /// The record or folder concerned.
    pub name: String,
    /// The cause and the remedy.
    pub cause: String,
}

impl From<RecordStatus> for CollectionReport {
    fn from(status: RecordStatus) -> Self {
        let faults = status.troubles.into_iter().map(|fault| TroubleReport {
            name: fault.name,
            cause: fault.cause,
        });
        Self {
            waiting: status.waiting,
            waiting_bytes: status.waiting_bytes,
            behind: status.behind.as_secs() as f64,
            following: status.following,
            trouble_count: status.trouble_count,
            troubles: faults.collect(),
        }
    }
}

/// A record on its station.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct RecordReport {
    pub name: String,
    /// In bytes.
    pub size: u64,
    /// new, waiting, rewritten or archived.
    pub stage: String,
    /// Its copy's name in the archive.
    pub archived_as: Option<String>,
    /// Why a purge would leave it.
    pub kept: Option<String>,
}

impl From<RecordInfo> for RecordReport {
    fn from(record: RecordInfo) -> Self {
        Self {
            name: record.name,
            size: record.size,
            stage: record.stage.to_string(),
            archived_as: record.archived_as,
            kept: record.kept.map(|reason| reason.to_string()),
        }
    }
}

/// What a purge did.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Purged {
    /// Records removed from the station.
    pub removed: Vec<String>,
    /// Records that stay.
    pub kept: Vec<String>,
    /// Why each of those stays, by its name.
    #[serde(default)]
    pub reasons: BTreeMap<String, String>,
    /// Those of them that could not be checked or removed.
    #[serde(default)]
    pub failed: Vec<String>,
    /// Those of them that a shorter `quiet_for` would remove.
    #[serde(default)]
    pub unfinished: Vec<String>,
    /// What broke the purge off, if anything did. It is safe to run again.
    #[serde(default)]
    pub interrupted: Option<String>,
}

impl From<bitbus::master::Purged> for Purged {
    fn from(purged: bitbus::master::Purged) -> Self {
        let mut reasons = BTreeMap::new();
        let mut failed = Vec::new();
        let mut unfinished = Vec::new();
        for (name, reason) in purged.kept.iter().zip(&purged.reasons) {
            reasons.insert(name.clone(), reason.to_string());
            match reason {
                Kept::Failed(_) => failed.push(name.clone()),
                Kept::RecentlyWritten { .. } | Kept::WriterUnknown => unfinished.push(name.clone()),
                _ => {}
            }
        }

        Self {
            removed: purged.removed,
            kept: purged.kept,
            reasons,
            failed,
            unfinished,
            interrupted: purged.interrupted.map(|error| error.to_string()),
        }
    }
}
