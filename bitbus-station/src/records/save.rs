//! Records that the application itself saves.

use crate::Station;
use bitbus_core::files::{ARCHIVED, FileError, FileStore, RECORDS, check_name};
use bitbus_core::internal::lock;
use bitbus_core::{Cause, Error};
use std::time::{Duration, UNIX_EPOCH};

/// The end of the year 9999, past which a date has no four digits.
const LATEST_MICROS: u128 = 253_402_300_000_000_000;

impl Station {
    /// Stores a record for the master to collect, and returns its name once it is on the disk.
    ///
    /// The name is the station's time in UTC and `label`, as in
    /// `20260314T092653.589793Z-charge.csv`, with `unsynced-` before the label if the clock is not
    /// synchronised. No record ever replaces another. If the future is dropped, the record is
    /// stored whole or not at all.
    pub async fn save_record(&self, label: &str, content: &[u8]) -> Result<String, FileError> {
        let store = self.store()?;
        check_name(label)?;
        if label.contains('/') || label.len() > 180 {
            return Err(FileError::BadName(format!(
                "{label:?} cannot label a record: use up to 180 bytes and no /"
            )));
        }
        let mut taken = 0;
        loop {
            let (micros, name) = self.record_name(label, taken);
            let collected = store.size(&format!("{ARCHIVED}/{name}")).await.is_ok();
            if !collected && store.put_new(&format!("{RECORDS}/{name}"), content).await? {
                if let Some(keeper) = &self.shared.keeper {
                    keeper.look_for(name.clone()).await;
                }
                self.shared.record_saved.notify_one();
                return Ok(name);
            }
            taken = micros;
        }
    }

    /// A name later than `taken`, and different from the last even if the clock stands still.
    fn record_name(&self, label: &str, taken: u64) -> (u64, String) {
        let reading = self.clock();
        let now = reading
            .time
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_micros()
            .min(LATEST_MICROS) as u64;
        let mut last = lock(&self.shared.last_record);
        let just_before = (now..now + 1_000_000).contains(&*last);
        *last = if just_before { *last + 1 } else { now }.max(taken + 1);
        let stamp =
            humantime::format_rfc3339_micros(UNIX_EPOCH + Duration::from_micros(*last)).to_string();
        let doubt = if reading.synchronised {
            ""
        } else {
            "unsynced-"
        };
        (
            *last,
            format!("{}-{doubt}{label}", stamp.replace(['-', ':'], "")),
        )
    }

    pub(crate) fn store(&self) -> Result<&FileStore, FileError> {
        let advice = "this station keeps no files: give its builder a store with `files`";
        self.files()
            .ok_or_else(|| Error::NeverSent(Cause::Invalid(advice.to_owned())).into())
    }
}
