//! The commands by which a station's records are followed.

use crate::client::files::{self, StationStore};
use crate::client::{Client, has_code};
use bitbus_core::Failure;
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::{
    Block, Listed, Offer, Order, RecordId, Survey, name_mark, take_kept,
};
use bitbus_core::internal::{Fields, Malformed, service, take_digest};
use bitbus_core::records::Kept;
use std::time::Duration;

/// Twice what a station's index can hold. A longer list comes from a faulty station.
const MAX_LISTED: usize = 2_000_000;

/// Whether a survey also asks for records that the station would give time to settle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    Routine,
    AtOnce,
}

/// The records of one station.
pub(super) struct RemoteRecords<'a> {
    store: StationStore<'a>,
}

impl<'a> RemoteRecords<'a> {
    pub fn of(client: Client<'a>) -> Self {
        Self {
            store: files::store(client),
        }
    }

    /// What there is to collect: the growing records, and up to `max_queued` others from after
    /// `position`. The station's faults come only if their mark is not `known_faults`.
    pub async fn survey(
        &self,
        urgency: Urgency,
        position: u64,
        max_queued: u8,
        known_faults: u32,
    ) -> Result<Survey, FileError> {
        let order = Order::Survey {
            at_once: urgency == Urgency::AtOnce,
            after: position,
            max_queued,
            known_faults,
        };
        Ok(Survey::parse(&self.call(order).await?)?)
    }

    /// A block, with the hash of the record up to its end. The bytes are left out if that hash
    /// begins as `expected`.
    pub async fn read(
        &self,
        id: RecordId,
        offset: u64,
        count: u16,
        expected: Option<[u8; 16]>,
    ) -> Result<Block, FileError> {
        let order = Order::Read {
            id,
            offset,
            count,
            expected,
        };
        let block = Block::parse(&self.call(order).await?)?;
        if block.bytes.len() > count.into() {
            return Err(Malformed.into());
        }
        Ok(block)
    }

    /// Has the station hash the first `size` bytes anew, or all if there are fewer.
    pub async fn hash(&self, id: RecordId, size: u64) -> Result<Digest, FileError> {
        let reply = self.call(Order::Hash { id, size }).await?;
        Ok(take_digest(&mut Fields(&reply))?)
    }

    /// Says that so much of a record is safe in the archive's file `copy`.
    pub async fn acknowledge(
        &self,
        offer: &Offer,
        digest: Digest,
        copy: &str,
    ) -> Result<(), FileError> {
        let order = Order::Archived {
            id: offer.id,
            digest,
            name_mark: name_mark(&offer.name),
            copy: copy.to_owned(),
        };
        self.call(order).await?;
        Ok(())
    }

    /// Says that the archive lacks a record's copy after all.
    pub async fn collect_again(&self, id: RecordId) -> Result<(), FileError> {
        self.call(Order::CollectAgain { id }).await?;
        Ok(())
    }

    /// Has the station offer a still copy of a record that changes faster than it can be read.
    pub async fn snapshot(&self, id: RecordId) -> Result<(), FileError> {
        self.call(Order::Snapshot { id }).await?;
        Ok(())
    }

    /// All the records, in order of their ids, each with the reason why a purge would leave it.
    pub async fn list(&self, quiet_for: Option<Duration>) -> Result<Vec<Listed>, FileError> {
        let mut records = Vec::new();
        let mut after = 0;
        loop {
            let page = self.call(Order::List { after, quiet_for }).await?;
            if page.is_empty() {
                return Ok(records);
            }
            let mut fields = Fields(&page);
            while !fields.is_empty() {
                let listed = Listed::take(&mut fields)?;
                if listed.offer.id <= after || records.len() > MAX_LISTED {
                    return Err(Malformed.into());
                }
                after = listed.offer.id;
                records.push(listed);
            }
        }
    }

    /// Lets the station delete a record if it has just these bytes. Returns why it stays, if it does.
    pub async fn release(
        &self,
        id: RecordId,
        digest: Digest,
        quiet_for: Option<Duration>,
    ) -> Result<Option<Kept>, FileError> {
        let order = Order::Purge {
            id,
            digest,
            quiet_for,
        };
        Ok(take_kept(&mut Fields(&self.call(order).await?))?)
    }

    async fn call(&self, order: Order) -> Result<Vec<u8>, FileError> {
        self.store.call(service::RECORDS, order.to_bytes()).await
    }
}

pub(super) fn is_refusal(error: &FileError, code: u8) -> bool {
    matches!(error, FileError::Remote(error) if has_code(error, code))
}

/// A 0.1.0 station, or one whose files are in no directory.
pub(super) fn cannot_follow(error: &FileError) -> bool {
    is_refusal(error, Failure::UNKNOWN_FUNCTION)
}
