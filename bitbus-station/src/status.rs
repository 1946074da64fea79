//! Tells the master who this station is, and what a person should know of it.
//!
//! The second is a list of *conditions*: the faults that last, and the incidents, such as a crash,
//! that nobody has dismissed yet. The master asks for them, and is told when to ask again.

use crate::contact::SILENCE;
use crate::identity::Identity;
use crate::shared::Shared;
use crate::{Station, requests};
use bitbus_core::internal::{Fields, lock, service, since_1970};
use bitbus_core::{Failure, HandlerResult, printable};
use bitbus_proto::status::{Condition, Status, operation};
use std::sync::Mutex;
use std::time::{Duration, SystemTime};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// How long a station that stops waits for the master to learn why.
const LAST_STATUS_TIMEOUT: Duration = Duration::from_secs(3);
/// For an answer to leave the station.
const ANSWER_TIME: Duration = Duration::from_millis(250);

pub(crate) struct StatusReport {
    identity: Identity,
    /// Differs for each start.
    run: u64,
    /// It guards something, and has no directory in which to remember that.
    is_forgetful: bool,
    /// Those that are not the safety machine's, each name once.
    faults: watch::Sender<Vec<Condition>>,
    /// The link on which a master last asked, and the conditions that it was given.
    asked_on_link: Mutex<Option<u64>>,
    told: watch::Sender<Vec<Condition>>,
}

impl StatusReport {
    pub fn new(identity: Identity, run: u64, is_forgetful: bool) -> Self {
        Self {
            identity,
            run,
            is_forgetful,
            faults: watch::Sender::default(),
            asked_on_link: Mutex::new(None),
            told: watch::Sender::default(),
        }
    }

    /// Replaces the fault with this name. With no `text`, it ends.
    pub fn set_fault(&self, name: &str, is_alarm: bool, text: Option<&str>, now: SystemTime) {
        self.faults.send_modify(|faults| {
            faults.retain(|fault| fault.name != name);
            if let Some(text) = text {
                faults.push(Condition {
                    name: name.to_owned(),
                    number: since_1970(now).as_micros() as u64,
                    is_alarm,
                    is_incident: false,
                    text: printable(text),
                });
            }
        });
    }
}

/// Answers the master's call.
pub(crate) fn serve(shared: &Shared, args: &[u8]) -> HandlerResult {
    let mut args = Fields(args);
    match args.u8()? {
        operation::GET => {}
        operation::SEEN => shared.safeguards.dismiss(Some(args.u64()?)),
        _ => return Err(Failure::new(Failure::UNKNOWN_FUNCTION, "no such operation")),
    }

    let report = &shared.status;
    *lock(&report.asked_on_link) = Some(shared.link());
    let status = Status {
        identity: report.identity.id,
        run: report.run,
        place: report.identity.place.clone(),
        is_forgetful: report.is_forgetful,
        conditions: conditions(shared),
    };
    let answer = status.to_bytes();
    report.told.send_replace(status.conditions);
    Ok(answer)
}

/// Tells a master that has asked on this link whenever it should ask again.
pub(crate) async fn announce_changes(station: Station) {
    let shared = &station.shared;
    let mut steps = shared.safeguards.steps();
    let mut faults = shared.status.faults.subscribe();
    let mut announced = conditions(shared);
    loop {
        tokio::select! {
            _ = steps.changed() => {}
            _ = faults.changed() => {}
        }
        let present = conditions(shared);
        if present != announced && has_been_asked(shared) {
            // If this is lost, the master asks by itself within half a minute.
            let _ = requests::notify(shared, service::STATUS, &[]).await;
        }
        announced = present;
    }
}

/// Gives a master that takes an interest a moment to learn why the station stops. After a failure
/// it waits for any master, since a script may fail before its link is open.
pub(crate) async fn tell_why_it_stops(shared: &Shared, is_failure: bool) {
    let last = conditions(shared);
    let is_watched = has_been_asked(shared) && shared.contact.heard_within(SILENCE);
    if last.is_empty() || !(is_watched || is_failure) {
        return;
    }

    let mut told = shared.status.told.subscribe();
    let asked_again = told.wait_for(|told| *told == last);
    let is_told = timeout(LAST_STATUS_TIMEOUT, asked_again).await.is_ok();
    if is_told {
        sleep(ANSWER_TIME).await;
    }
}

/// Whether the master has asked for the status on this link.
fn has_been_asked(shared: &Shared) -> bool {
    *lock(&shared.status.asked_on_link) == Some(shared.link())
}

fn conditions(shared: &Shared) -> Vec<Condition> {
    let mut conditions = shared.status.faults.borrow().clone();
    for condition in shared.safeguards.conditions() {
        if conditions.iter().all(|other| other.name != condition.name) {
            conditions.push(condition);
        }
    }
    conditions
}
