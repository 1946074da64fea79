//! The files that are on their way between HTTP and a station, and how far each has got.

use crate::problem::Problem;
use crate::report::TransferReport;
use bitbus::master::StationHandle;
use bitbus_core::internal::lock;
use std::sync::{Arc, Mutex, Weak};

/// Each holds a temporary file of up to the upload limit.
const MAX_TRANSFERS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    ToStation,
    FromStation,
}

/// Each report is owned by its transfer's handle, so it goes when the transfer ends in any way.
#[derive(Default)]
pub struct Transfers(Mutex<Vec<Weak<Mutex<TransferReport>>>>);

impl Transfers {
    /// A handle that reports its progress here. The transfer is listed until that is dropped.
    pub fn begin(
        &self,
        line: &str,
        station: &StationHandle,
        name: &str,
        direction: Direction,
    ) -> Result<StationHandle, Problem> {
        let mut transfers = lock(&self.0);
        transfers.retain(|transfer| transfer.strong_count() > 0);
        debug_assert!(transfers.len() <= MAX_TRANSFERS);
        if transfers.len() == MAX_TRANSFERS {
            return Err(Problem::busy(format!(
                "{MAX_TRANSFERS} files are being transferred: wait for one to finish"
            )));
        }

        let report = Arc::new(Mutex::new(TransferReport {
            line: line.to_owned(),
            station: station.address().get(),
            name: name.to_owned(),
            to_station: direction == Direction::ToStation,
            done: 0,
            total: None,
        }));
        transfers.push(Arc::downgrade(&report));
        Ok(station.with_progress(move |progress| {
            let mut report = lock(&report);
            report.done = progress.done;
            report.total = Some(progress.total);
        }))
    }

    pub fn list(&self) -> Vec<TransferReport> {
        lock(&self.0)
            .iter()
            .filter_map(Weak::upgrade)
            .map(|report| lock(&report).clone())
            .collect()
    }
}
