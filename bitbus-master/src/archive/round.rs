//! How a round of collection ends, whichever way it copies.

use bitbus_core::Cause;
use bitbus_core::files::FileError;
use std::time::Duration;

/// About how long a round of following lasts, and how often there is one while a log grows.
pub(super) const ROUND: Duration = Duration::from_secs(1);

/// When the next round is, unless the station announces records sooner.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Next {
    After(Duration),
    WhenAnnounced,
}

/// What a round achieved.
#[derive(Default)]
pub(super) struct Harvest {
    /// Records that it brought up to date.
    pub count: u64,
    pub first_error: Option<FileError>,
}

/// That mends itself, and is logged elsewhere. A bad reply will come again.
pub(super) fn is_a_broken_link(error: &FileError) -> bool {
    let FileError::Remote(error) = error else {
        return false;
    };
    error
        .cause()
        .is_some_and(|cause| !matches!(cause, Cause::BadReply | Cause::Unfinished(_)))
}
