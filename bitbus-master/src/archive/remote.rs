//! The calls by which a station's records are followed.

use crate::StationHandle;
use crate::handle::Commander;
use bitbus_core::Failure;
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::{
    Block, Listed, Offer, Order, RecordId, Survey, name_mark, take_kept,
};
use bitbus_core::internal::{Fields, Malformed, RemoteStore, service, take_digest};
use bitbus_core::records::Kept;
use std::time::Duration;

/// A station registers no more than this.
const MAX_RECORDS: usize = 1_000_000;

pub(super) struct Records(RemoteStore<Commander>);

pub(super) fn is_refusal(error: &FileError, code: u8) -> bool {
    matches!(error, FileError::Remote(error) if error.failure().is_some_and(|it| it.code() == code))
}

/// A 0.1.0 station, or one whose files are in no directory.
pub(super) fn cannot_follow(error: &FileError) -> bool {
    is_refusal(error, Failure::UNKNOWN_FUNCTION)
}

impl Records {
    pub fn of(station: &StationHandle) -> Self {
        Self(station.store())
    }

    async fn call(&self, order: Order) -> Result<Vec<u8>, FileError> {
        self.0.call(service::RECORDS, order.to_bytes()).await
    }

    pub async fn survey(
        &self,
        at_once: bool,
        after: u64,
        most: u8,
        known_troubles: u32,
    ) -> Result<Survey, FileError> {
        Ok(Survey::parse(
            &self
                .call(Order::Survey {
                    at_once,
                    after,
                    most,
                    known_troubles,
                })
                .await?,
        )?)
    }

    pub async fn read(
        &self,
        id: RecordId,
        offset: u64,
        count: u16,
        expected: Option<[u8; 16]>,
    ) -> Result<Block, FileError> {
        let block = Block::parse(
            &self
                .call(Order::Read {
                    id,
                    offset,
                    count,
                    expected,
                })
                .await?,
        )?;
        if block.bytes.len() > count.into() {
            Err(Malformed.into())
        } else {
            Ok(block)
        }
    }

    pub async fn hash(&self, id: RecordId, size: u64) -> Result<Digest, FileError> {
        Ok(take_digest(&mut Fields(
            &self.call(Order::Hash { id, size }).await?,
        ))?)
    }

    pub async fn acknowledge(
        &self,
        offer: &Offer,
        digest: Digest,
        copy: &str,
    ) -> Result<(), FileError> {
        let (id, name_mark, copy) = (offer.id, name_mark(&offer.name), copy.to_owned());
        self.call(Order::Archived {
            id,
            digest,
            name_mark,
            copy,
        })
        .await
        .map(drop)
    }

    pub async fn collect_again(&self, id: RecordId) -> Result<(), FileError> {
        self.call(Order::CollectAgain { id }).await.map(drop)
    }

    pub async fn snapshot(&self, id: RecordId) -> Result<(), FileError> {
        self.call(Order::Snapshot { id }).await.map(drop)
    }

    pub async fn list(&self, quiet_for: Option<Duration>) -> Result<Vec<Listed>, FileError> {
        let (mut records, mut after) = (Vec::new(), 0);
        loop {
            let page = self.call(Order::List { after, quiet_for }).await?;
            let mut fields = Fields(&page);
            if fields.is_empty() {
                return Ok(records);
            }
            while !fields.is_empty() {
                let listed = Listed::take(&mut fields)?;
                if listed.offer.id <= after || records.len() > 2 * MAX_RECORDS {
                    return Err(Malformed.into());
                }
                after = listed.offer.id;
                records.push(listed);
            }
        }
    }

    /// Returns why the record stays, if it does.
    pub async fn release(
        &self,
        id: RecordId,
        digest: Digest,
        quiet_for: Option<Duration>,
    ) -> Result<Option<Kept>, FileError> {
        Ok(take_kept(&mut Fields(
            &self
                .call(Order::Release {
                    id,
                    digest,
                    quiet_for,
                })
                .await?,
        ))?)
    }
}
