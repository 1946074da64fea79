//! Records: where each is in its life, how far the archive is behind, and what a purge did.

use bitbus::master::RecordStatus;
use bitbus::records::{Kept, RecordInfo};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use utoipa::ToSchema;

/// How far the archive is behind a station, as the master last heard.
#[derive(Serialize, ToSchema)]
pub struct CollectionReport {
    /// Records that are not yet archived as they are now.
    pub waiting: u64,
    pub waiting_bytes: u64,
    /// Seconds for which the oldest of those bytes has waited.
    pub behind: f64,
    /// Records that may still grow.
    pub following: u64,
    /// How many troubles stand. `troubles` has the first of them.
    pub trouble_count: u64,
    pub troubles: Vec<TroubleReport>,
}

/// Something that keeps records from being collected.
#[derive(Serialize, ToSchema)]
pub struct TroubleReport {
    /// The record or folder concerned.
    pub name: String,
    /// The cause and the mend.
    pub cause: String,
}

impl From<RecordStatus> for CollectionReport {
    fn from(status: RecordStatus) -> Self {
        let RecordStatus {
            waiting,
            waiting_bytes,
            following,
            trouble_count,
            ..
        } = status;
        let troubles = status.troubles.into_iter();
        let troubles = troubles
            .map(|it| TroubleReport {
                name: it.name,
                cause: it.cause,
            })
            .collect();
        let behind = status.behind.as_secs() as f64;
        Self {
            waiting,
            waiting_bytes,
            behind,
            following,
            trouble_count,
            troubles,
        }
    }
}

/// A record on its station.
#[derive(Serialize, Deserialize, ToSchema)]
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
        let (stage, kept) = (
            record.stage.to_string(),
            record.kept.map(|kept| kept.to_string()),
        );
        Self {
            name: record.name,
            size: record.size,
            stage,
            archived_as: record.archived_as,
            kept,
        }
    }
}

/// What a purge did.
#[derive(Serialize, Deserialize, ToSchema)]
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
        let reasons = || purged.kept.iter().cloned().zip(&purged.reasons);
        let those = |is_one: fn(&Kept) -> bool| {
            reasons()
                .filter(|(_, reason)| is_one(reason))
                .map(|(name, _)| name)
                .collect()
        };
        Self {
            reasons: reasons()
                .map(|(name, reason)| (name, reason.to_string()))
                .collect(),
            failed: those(|it| matches!(it, Kept::Failed(_))),
            unfinished: those(|it| {
                matches!(it, Kept::RecentlyWritten { .. } | Kept::WriterUnknown)
            }),
            interrupted: purged.interrupted.map(|error| error.to_string()),
            removed: purged.removed,
            kept: purged.kept,
        }
    }
}
