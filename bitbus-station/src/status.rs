//! Tells the master who this station is, and what a person should know of it.

use crate::Station;
use bitbus_core::internal::{Fields, lock, service, since_1970};
use bitbus_core::{Failure, HandlerResult, printable};
use bitbus_proto::status::{Condition, Status, operation};
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// How long a station that stops waits for the master to learn why.
const LAST_NEWS_TIME: Duration = Duration::from_secs(3);
/// For an answer to leave the station.
const ANSWER_TIME: Duration = Duration::from_millis(250);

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
                troubles.push(Condition {
                    name,
                    number,
                    is_alarm,
                    is_incident: false,
                    text,
                });
            }
        });
    }

    /// Gives a master that takes an interest a moment to learn why the station stops. After a failure
    /// it waits for any master, since a script may fail before its link is open.
    pub(crate) async fn tell_last_news(&self, is_failure: bool) {
        let conditions = self.conditions();
        let is_watched = self.has_been_asked() && self.hears_master();
        if conditions.is_empty() || !(is_watched || is_failure) {
            return;
        }
        let mut told = self.shared.conditions_told.subscribe();
        let is_told = timeout(LAST_NEWS_TIME, told.wait_for(|told| *told == conditions))
            .await
            .is_ok();
        if is_told {
            sleep(ANSWER_TIME).await;
        }
    }

    /// Whether the master has asked for the status on this link.
    fn has_been_asked(&self) -> bool {
        *lock(&self.shared.status_asked_on) == Some(self.counters().links)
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
    let answer = status.to_bytes();
    shared.conditions_told.send_replace(status.conditions);
    Ok(answer)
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
        if conditions != announced && station.has_been_asked() {
            // If this is lost, the master asks by itself within half a minute.
            let _ = station.notify(service::STATUS, &[]).await;
        }
        announced = conditions;
    }
}
