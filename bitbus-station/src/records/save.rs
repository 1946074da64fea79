//! Records that the application itself saves, under names that never come twice.

use super::server::RecordServer;
use bitbus_core::files::{ARCHIVED, FileError, FileStore, RECORDS, check_name};
use bitbus_core::internal::lock;
use bitbus_core::time::ClockReading;
use std::sync::Mutex;
use std::time::{Duration, UNIX_EPOCH};

const MAX_LABEL: usize = 180;
/// The end of the year 9999, past which a date has no four digits.
const MAX_MICROS: u128 = 253_402_300_000_000_000;
/// A clock that is at most so far behind the last name is taken to have stood still, not been set
/// back.
const MAX_LAG_MICROS: u64 = 1_000_000;

#[derive(Default)]
pub(crate) struct RecordSaver {
    /// The time in the last name, in microseconds since 1970.
    last_micros: Mutex<u64>,
}

impl RecordSaver {
    /// Stores a whole record, named for the time and `label`, and returns that name.
    pub async fn save(
        &self,
        store: &FileStore,
        server: Option<&RecordServer>,
        clock: &(dyn Fn() -> ClockReading + Sync),
        label: &str,
        content: &[u8],
    ) -> Result<String, FileError> {
        check_name(label)?;
        if label.contains('/') || label.len() > MAX_LABEL {
            return Err(FileError::BadName(format!(
                "{label:?} cannot label a record: use up to {MAX_LABEL} bytes and no /"
            )));
        }

        // A name may be taken if the clock has been set back.
        let mut micros = 0;
        loop {
            let reading = clock();
            micros = self.next_micros(&reading, micros);
            let name = record_name(micros, &reading, label);
            if store.size(&format!("{ARCHIVED}/{name}")).await.is_ok() {
                continue;
            }
            let is_stored = store.put_new(&format!("{RECORDS}/{name}"), content).await?;
            if !is_stored {
                continue;
            }

            if let Some(server) = server {
                server.look_for(&name).await;
            }
            return Ok(name);
        }
    }

    /// A time later than `taken`, and different from the last even if the clock stands still.
    fn next_micros(&self, reading: &ClockReading, taken: u64) -> u64 {
        let since_1970 = reading.time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let now = since_1970.as_micros().min(MAX_MICROS) as u64;

        let mut last = lock(&self.last_micros);
        let has_stood_still = (now..now + MAX_LAG_MICROS).contains(&*last);
        let next = if has_stood_still { *last + 1 } else { now };
        *last = next.max(taken + 1);
        *last
    }
}

fn record_name(micros: u64, reading: &ClockReading, label: &str) -> String {
    let time = humantime::format_rfc3339_micros(UNIX_EPOCH + Duration::from_micros(micros));
    let time = time.to_string().replace(['-', ':'], "");
    if reading.synchronised {
        format!("{time}-{label}")
    } else {
        format!("{time}-unsynced-{label}")
    }
}
