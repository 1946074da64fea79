//! `.bitbus/samples`, by which sampling goes on after a restart with no master.
//!
//! ```text
//! bitbus samples 1
//! ahead    how far the master's clock is ahead of this computer's, in µs
//! period   POINT    milliseconds
//! ```

use bitbus_core::ConfigError;
use bitbus_core::internal::LineFile;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

#[derive(Default)]
pub(super) struct StoredPlan {
    pub master_ahead: i64,
    pub periods: BTreeMap<String, Duration>,
}

/// A file that is damaged gives no plan, and the master sends another.
pub(super) fn open(directory: &Path) -> Result<(LineFile, StoredPlan), ConfigError> {
    let (file, lines) = LineFile::open(directory, "samples")?;
    let mut plan = StoredPlan::default();
    for line in lines.iter().flat_map(|text| text.lines()) {
        match line.split('\t').collect::<Vec<_>>()[..] {
            ["ahead", micros] => plan.master_ahead = micros.parse().unwrap_or(0),
            ["period", name, millis] => {
                let period = millis
                    .parse::<u32>()
                    .ok()
                    .map(|millis| Duration::from_millis(millis.max(1).into()));
                plan.periods
                    .extend(period.map(|period| (name.to_owned(), period)));
            }
            _ => {}
        }
    }
    Ok((file, plan))
}

pub(super) fn save(file: &mut LineFile, plan: &StoredPlan) -> std::io::Result<()> {
    let periods = plan
        .periods
        .iter()
        .map(|(name, period)| format!("period\t{name}\t{}\n", period.as_millis()));
    file.replace(
        [format!("ahead\t{}\n", plan.master_ahead)]
            .into_iter()
            .chain(periods),
    )
}
