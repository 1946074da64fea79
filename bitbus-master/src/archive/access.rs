//! The master's archive, as the collection of one station reaches it.

use crate::{Event, StationHandle};
use bitbus_core::files::{FileError, FileStore};
use bitbus_core::{Cause, Error};

impl StationHandle {
    pub(super) async fn lock_archive(&self) -> Result<(), FileError> {
        if self.archive()?.directory().is_none() {
            return Ok(());
        }
        let bus = self.master.bus.clone();
        let locked = tokio::task::spawn_blocking(move || bus.lock_archive()).await;
        let locked = locked
            .map_err(std::io::Error::from)
            .and_then(|it| it.map_err(std::io::Error::other));
        locked.map_err(|error| FileError::storage("the archive", error))
    }

    pub(super) fn announce_archived(&self, name: String) {
        self.master.bus.announce(Event::Archived {
            station: self.address(),
            name,
        });
    }

    pub(super) fn archive(&self) -> Result<&FileStore, FileError> {
        let advice = "this master has no archive: give its builder a store with `archive`";
        self.master
            .archive()
            .ok_or_else(|| Error::NeverSent(Cause::Invalid(advice.to_owned())).into())
    }
}
