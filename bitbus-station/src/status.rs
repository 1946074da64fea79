//! Tells the master who this station is, and what a person should know of it.

use crate::Station;
use bitbus_core::internal::{Fields, lock, service, since_1970};
use bitbus_core::{Failure, HandlerResult, printable};
use bitbus_proto::status::{Condition, Status, operation};

impl Station {
    /// Lists a trouble of the station's own as an alarm at the master, for as long as it lasts.
    /// `None` ends it.
    #[doc(hidden)]
    pub fn report_trouble(&self, name: &str, is_alarm: bool, text: Option<&str>) {
        let number = since_1970(self.shared.settings.initial_clock.now()).as_micros() as u64;
        self.shared.troubles.send_modify(|troubles| {
            troubles.retain(|trouble| trouble.name != name);
            if let Some(text) = text {
                let name = name.to_owned();
                let text = printable(text);
                troubles.push(Condition { name, number, is_alarm, is_incident: false, text });
            }
        });
    }

    fn conditions(&self) -> Vec<Condition> {
        let mut conditions = self.shared.troubles.borrow().clone();
        for condition in self.shared.safeguards.conditions() {
            if conditions.iter().all(|other| other.name != condition.name) {
                conditions.push(condition);
            }
        }
        conditions
    }
}

pub(crate) fn serve(station: &Station, args: &[u8]) -> HandlerResult {
    let shared = &station.shared;
    let mut args = Fields(args);
    match args.u8()? {
        operation::GET => {}
        operation::SEEN => shared.safeguards.dismiss(Some(args.u64()?)),
        _ => return Err(Failure::new(Failure::UNKNOWN_FUNCTION, "no such operation")),
    }
    *lock(&shared.status_asked_on) = Some(station.counters().links);
    let status = Status {
        identity: shared.identity.id,
        run: shared.run,
        place: shared.identity.place.clone(),
        is_forgetful: shared.is_forgetful,
        conditions: station.conditions(),
    };
    Ok(status.to_bytes())
}

/// Tells a master that has asked on this link whenever it should ask again.
pub(crate) async fn announce_changes(station: Station) {
    let shared = &station.shared;
    let mut steps = shared.safeguards.steps();
    let mut troubles = shared.troubles.subscribe();
    let mut announced = station.conditions();
    loop {
        tokio::select! {
            _ = steps.changed() => {}
            _ = troubles.changed() => {}
        }
        let conditions = station.conditions();
        let has_asked = *lock(&shared.status_asked_on) == Some(station.counters().links);
        if conditions != announced && has_asked {
            // If this is lost, the master asks by itself within half a minute.
            let _ = station.notify(service::STATUS, &[]).await;
        }
        announced = conditions;
    }
}
