//! Answers the master's questions about points.

use super::slot::Slot;
use super::table::{Listing, PointTable};
use bitbus_core::internal::{Fields, Put};
use bitbus_core::points::Datum;
use bitbus_core::{Failure, HandlerResult};
use bitbus_proto::points::described::{self, BATCH_WITH_TEXTS, PAGE, operation, value_of};
use bitbus_proto::points::wire::put_reading;
use futures_util::future::select_all;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

/// How long a scan waits for hooks. Slower ones are collected apart.
const SCAN_GRACE: Duration = Duration::from_millis(10);

impl Listing {
    fn to_read(&self, args: &[u8]) -> Result<Vec<&Arc<Slot>>, Failure> {
        Ok(self
            .list
            .to_read(args)?
            .map(|index| &self.slots[index])
            .collect())
    }
}

/// `token` is the command's own. A reset cancels it, even after the command has ended.
impl PointTable {
    pub fn list(&self, args: &[u8]) -> HandlerResult {
        let declarations = self
            .plain
            .slots
            .iter()
            .map(|slot| slot.point.info.declaration());
        Ok(self
            .plain
            .list
            .page(declarations, args, Vec::new(), usize::MAX)?)
    }

    pub async fn read(&self, args: &[u8], token: &CancellationToken) -> HandlerResult {
        let wanted = self.plain.to_read(args)?;
        self.measure_afresh(&wanted, token).await;
        Ok(wanted.iter().fold(Vec::new(), |out, slot| {
            let held = slot.point.cell.held.borrow();
            put_reading(
                out,
                held.reading.as_ref().map(value_of).map_err(String::as_str),
            )
        }))
    }

    /// The point and the value that the arguments of a plain write name.
    pub fn to_write(&self, args: &[u8]) -> Result<(&Slot, Datum), Failure> {
        let (index, value) = self.plain.list.to_write(args)?;
        Ok((&self.plain.slots[index], value.into()))
    }

    /// The same for a master that has the description.
    pub fn to_write_described(&self, args: &[u8]) -> Result<(&Slot, Datum), Failure> {
        let (index, mut rest) = self.described.list.target(args)?;
        Ok((
            &self.described.slots[index],
            described::take_datum(&mut rest)?,
        ))
    }

    pub async fn inspect(&self, args: &[u8], token: &CancellationToken) -> HandlerResult {
        let mut args = Fields(args);
        let operation = args.u8()? & !operation::BY_STANDBY;
        if operation == operation::DESCRIBE {
            return self.describe(args);
        }
        let (wanted, has_texts) = (
            self.described.to_read(args.0)?,
            operation != operation::SCAN,
        );
        match operation {
            _ if has_texts && wanted.len() > BATCH_WITH_TEXTS => {
                return Err(Failure::new(
                    Failure::BAD_ARGUMENTS,
                    "ask for at most 200 points",
                ));
            }
            operation::READ => self.measure_afresh(&wanted, token).await,
            operation::SCAN => drop(timeout(SCAN_GRACE, self.measure(&wanted, token)).await),
            operation::COLLECT if wanted.is_empty() => {}
            operation::COLLECT => {
                select_all(
                    wanted
                        .iter()
                        .map(|slot| Box::pin(slot.point.cell.measured())),
                )
                .await;
            }
            _ => return Err(Failure::new(Failure::UNKNOWN_FUNCTION, "no such operation")),
        }
        Ok(wanted.iter().fold(Vec::new(), |out, slot| {
            let held = slot.point.cell.held.borrow();
            let reading = held.reading.as_ref().map(value_of).map_err(String::as_str);
            let text = held
                .reading
                .as_ref()
                .ok()
                .and_then(Datum::text)
                .unwrap_or(&held.note);
            let is_ready = !held.is_awaited || operation == operation::READ;
            described::put_report(out, is_ready.then_some(reading), has_texts.then_some(text))
        }))
    }

    /// The points that these arguments of `inspect` scan, or collect for a scan.
    pub fn scanned(&self, args: &[u8]) -> impl Iterator<Item = usize> {
        let scan = args
            .split_first()
            .filter(|it| matches!(*it.0, operation::SCAN | operation::COLLECT));
        scan.and_then(|(_, args)| self.described.list.to_read(args).ok())
            .into_iter()
            .flatten()
    }

    fn describe(&self, mut args: Fields<'_>) -> HandlerResult {
        let (known, offset) = (args.u32()?, args.u32()? as usize);
        let head = Vec::new()
            .u32(self.fingerprint)
            .u32(self.description.len() as u32);
        let rest = self
            .description
            .get(offset..)
            .filter(|_| known != self.fingerprint);
        Ok(head.bytes(
            rest.and_then(|rest| rest.chunks(PAGE).next())
                .unwrap_or_default(),
        ))
    }

    /// One that is under way may have begun before what the caller has just done.
    async fn measure_afresh(&self, wanted: &[&Arc<Slot>], token: &CancellationToken) {
        for slot in wanted.iter().filter(|slot| slot.point.period.is_none()) {
            let mut measuring = slot.is_measuring.subscribe();
            if *measuring.borrow_and_update() {
                let _ = measuring.changed().await;
            }
        }
        self.measure(wanted, token).await;
    }

    async fn measure(&self, wanted: &[&Arc<Slot>], token: &CancellationToken) {
        self.start_measuring(wanted.iter().copied(), token);
        for slot in wanted
            .iter()
            .filter(|slot| slot.point.cell.held.borrow().is_awaited)
        {
            slot.point.cell.measured().await;
        }
    }
}
