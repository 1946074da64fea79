//! Stores samples and failures in an instrument's points, and logs each change once.

use super::driver::{Access, Fault, Sample};
use super::equipment::Equipment;
use super::schedule::Group;
use bitbus::printable;
use rustc_hash::FxHashSet;

#[derive(Default)]
pub(super) struct Readings {
    /// The units that the log last called down.
    down_units: FxHashSet<u8>,
    /// The points that the log last called failed.
    failed_points: FxHashSet<usize>,
}

impl Readings {
    pub fn store(&mut self, equipment: &Equipment, index: usize, sample: Sample) {
        let member = &equipment.members()[index];
        let point = &member.point;
        match sample {
            Ok(value) => point.set(value),
            Err(reason) => {
                let instrument = equipment.name_of(member.unit);
                point.fail(&printable(&format!("{instrument}: {reason}")));
            }
        }

        // The point is asked, since it may itself refuse a value as implausible.
        let name = &point.info().name;
        match point.get() {
            Ok(_) => {
                let had_failed = self.failed_points.remove(&index);
                if had_failed {
                    tracing::info!("the point {name} has a value again");
                }
            }
            Err(reason) => {
                let is_new = self.failed_points.insert(index);
                if is_new {
                    tracing::warn!("the point {name} has failed. {reason}");
                }
            }
        }
    }

    /// Fails the points of a group whose unit is down. The log names only the unit.
    pub fn fail_with_unit(&mut self, equipment: &Equipment, group: &Group, fault: &Fault) {
        let reason = printable(&format!("{}: {fault}", equipment.name_of(group.unit)));
        let is_new = self.down_units.insert(group.unit);
        if is_new {
            tracing::warn!("an instrument is down, and is tried until it answers. {reason}");
        }
        for &index in &group.points {
            equipment.members()[index].point.fail(&reason);
        }
    }

    /// What was written to a point that is never read may be lost while its unit is down.
    pub fn fail_write_only_points(&self, equipment: &Equipment) {
        for member in equipment.members() {
            if member.access == Access::Write && self.down_units.contains(&member.unit) {
                let instrument = equipment.name_of(member.unit);
                let reason = format!("{instrument}: it has been down since this was written");
                member.point.fail(&reason);
            }
        }
    }

    pub fn note_unit_is_back(&mut self, equipment: &Equipment, unit: u8) {
        let was_logged = self.down_units.remove(&unit);
        if was_logged {
            tracing::info!("the instrument {} answers now", equipment.name_of(unit));
        }
    }
}
