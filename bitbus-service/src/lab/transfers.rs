use crate::problem::Problem;
use crate::report::TransferReport;
use crate::sync::lock;
use bitbus::master::StationHandle;
use std::sync::{Arc, Mutex, Weak};

/// Each holds a temporary file of up to the upload limit.
const MAX_TRANSFERS: usize = 8;

/// The files that are on their way between HTTP and a station.
#[derive(Default)]
pub struct Transfers(Mutex<Vec<Weak<Mutex<TransferReport>>>>);

impl Transfers {
    /// A handle that reports its progress here. The transfer is listed until that is dropped.
    pub fn begin(
        &self,
        line: &str,
        station: &StationHandle,
        name: &str,
        to_station: bool,
    ) -> Result<StationHandle, Problem> {
        let mut transfers = lock(&self.0);
        transfers.retain(|transfer| transfer.strong_count() > 0);
        if transfers.len() == MAX_TRANSFERS {
            return Err(Problem::busy(
                "8 files are being transferred: wait for one to finish",
            ));
        }
        let (line, name) = (line.to_owned(), name.to_owned());
        let report = Arc::new(Mutex::new(TransferReport {
            line,
            station: station.address().get(),
            name,
            to_station,
            done: 0,
            total: None,
        }));
        transfers.push(Arc::downgrade(&report));
        Ok(station.with_progress(move |progress| {
            let mut report = lock(&report);
            (report.done, report.total) = (progress.done, Some(progress.total));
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
