//! What a cycle of collection works with and how it ends, whichever way it copies.

use super::folder::Folder;
use super::retry::Retries;
use super::status::Progress;
use crate::client::Client;
use crate::event::Event;
use bitbus_core::Cause;
use bitbus_core::files::{FileError, FileStore};
use std::sync::Mutex;
use std::time::Duration;
use tokio::sync::Semaphore;

/// About how long a cycle of following lasts, and how often there is one while a log grows.
pub(super) const CYCLE: Duration = Duration::from_secs(1);

/// A station, and its folder in the archive.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub client: Client<'a>,
    pub folder: Folder<'a>,
    /// Limits the stations that move long records at the same time.
    pub collecting: &'a Semaphore,
}

impl<'a> Context<'a> {
    /// The whole archive.
    pub fn store(self) -> &'a FileStore {
        self.folder.store.0
    }

    /// Tells the application. `name` is the copy's path in the archive.
    pub fn announce_archived(self, name: String) {
        let station = self.client.address;
        self.client.bus.announce(Event::Archived { station, name });
    }

    /// Adds one to the station's counter of archived records.
    pub fn count_record(self) {
        let driver = &self.client.bus.driver;
        driver.change(|engine| engine.count_record(self.client.address));
    }
}

/// One cycle, or one whole collection that was asked for.
pub(super) struct Cycle<'a> {
    pub context: Context<'a>,
    pub retries: &'a mut Retries,
    pub progress: &'a Mutex<Progress>,
    /// The records that it has brought up to date.
    pub archived: u64,
    /// The first failure of a single record. Such a failure does not end the cycle.
    pub first_error: Option<FileError>,
}

impl<'a> Cycle<'a> {
    pub fn new(
        context: Context<'a>,
        retries: &'a mut Retries,
        progress: &'a Mutex<Progress>,
    ) -> Self {
        Self {
            context,
            retries,
            progress,
            archived: 0,
            first_error: None,
        }
    }
}

/// When the next cycle is, unless the station announces records sooner.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Next {
    After(Duration),
    WhenAnnounced,
}

/// Such an error is no fault of the record, passes by itself, and is logged elsewhere. A bad reply
/// is not one of them, since it would come again.
pub(super) fn is_broken_link(error: &FileError) -> bool {
    let FileError::Remote(error) = error else {
        return false;
    };
    match error.cause() {
        None | Some(Cause::BadReply | Cause::Unfinished(_)) => false,
        Some(_) => true,
    }
}
