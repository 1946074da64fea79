//! What the application can do with its own station's points, under the same rules as the master.

use crate::Station;
use crate::safety::{Author, Occasion};
use bitbus_core::internal::lock;
use bitbus_core::points::{Datum, Values};
use bitbus_core::{Cancellation, Failure};
use std::collections::BTreeSet;
use std::sync::Mutex;

impl Station {
    /// Writes a point as the master would: within its range, through its `on_write`, and not
    /// against an interlock. Returns the value now held.
    ///
    /// The safe state stops code that was running before it, unless that asked for it. Such code
    /// can give a point that has a safe value no other, until the master asks for something new.
    /// After a surprise, a person must reset the alarm first. The handle that a later command is
    /// given, and its clones, are not held back.
    pub async fn write(&self, point: &str, value: impl Into<Datum>) -> Result<Datum, Failure> {
        let safeguards = &self.shared.safeguards;
        let value = value.into();
        loop {
            let slot = safeguards.table().find(point)?.clone();
            let token = self.shared.epoch().child_token();
            let author = Author::Application;
            return match safeguards
                .write(&slot, value.clone(), author, self.as_of, token)
                .await
            {
                // A reload came between, and nothing was written.
                Err(failure) if failure.code() == Failure::STALE_LIST => continue,
                // A handler that passes this on may have done other things, so it is not safe to repeat.
                Err(failure) if failure.code() == Failure::NOT_PASSED_ON => {
                    Err(Failure::new(Failure::FAILED, failure.body()))
                }
                result => result,
            };
        }
    }

    /// Writes several points in order, and returns the values now held.
    ///
    /// Nothing is written unless all may be. It stops if a point reads back far from its value, or
    /// the safe state begins. A failure after the first write has the code [`Failure::UNFINISHED`].
    pub async fn write_all(&self, values: &Values) -> Result<Values, Failure> {
        let safeguards = &self.shared.safeguards;
        let table = safeguards.table();
        let mut steps = Vec::new();
        for (point, value) in &values.0 {
            let slot = table.find(point)?;
            let wanted = safeguards.admit(slot, value.clone(), Author::Application, self.as_of)?;
            steps.push((point, wanted));
        }
        let safe_states = safeguards.safe_states();
        let mut held = Values::new();
        for (point, wanted) in steps {
            let written = if safeguards.safe_states() == safe_states {
                self.write_step(point, wanted).await
            } else {
                Err(Failure::new(
                    Failure::FAILED,
                    "the station went to its safe state",
                ))
            };
            held = match (written, held.0.last()) {
                (Ok(value), _) => held.with(point, value),
                (Err(failure), None) => return Err(failure),
                (Err(failure), Some((last, _))) => {
                    let reason =
                        format!("all up to {last} was written, but then {}", failure.text());
                    return Err(Failure::new(Failure::UNFINISHED, reason));
                }
            };
        }
        Ok(held)
    }

    async fn write_step(&self, point: &str, wanted: Datum) -> Result<Datum, Failure> {
        let held = self.write(point, wanted.clone()).await?;
        let safeguards = &self.shared.safeguards;
        safeguards.check_near(safeguards.table().find(point)?, &held, &wanted)?;
        Ok(held)
    }

    /// Goes to the safe state now, and returns once each safe value has been tried. Those that were
    /// not confirmed go on being tried.
    pub async fn make_safe(&self) -> Result<(), Failure> {
        self.shared
            .safeguards
            .make_safe(Occasion::Own, "the application asked for it")
            .await
    }

    /// Does what the command `reset_interlocks` does: arms each tripped interlock whose cause has
    /// gone, and ends the safe state's alarm. It switches nothing back on, but unlike that command
    /// it lets the application do so.
    pub async fn reset_interlocks(&self) -> Result<(), Failure> {
        self.shared.safeguards.reset_all().await?;
        self.shared.safeguards.note_request();
        Ok(())
    }

    /// Whether an instrument has yet to confirm what the safe state or a tripped interlock wants.
    pub fn is_safe_state_unconfirmed(&self) -> bool {
        self.shared.safeguards.lacks_proof()
    }

    /// Begins the safe state because the application has failed, and has the master raise an alarm.
    #[doc(hidden)]
    pub fn fail_safe(&self, cause: &str) {
        self.shared.safeguards.fail(cause);
    }

    /// Has the master raise a warning of the application's, which changes nothing at the bench.
    #[doc(hidden)]
    pub fn warn_of_exception(&self, text: &str) {
        self.shared.safeguards.warn_of_exception(text);
    }

    /// Tries the point's safe value until it is confirmed, or somebody writes another.
    #[doc(hidden)]
    pub fn insist_on_safe_value(&self, point: &str) -> Result<(), Failure> {
        let safeguards = &self.shared.safeguards;
        safeguards.insist(
            safeguards.table().find(point)?,
            "the application's own write failed",
        )
    }

    /// Whether the master has just asked for something, and no safe state has come since.
    #[doc(hidden)]
    pub fn was_just_asked(&self) -> bool {
        self.shared.safeguards.was_just_asked()
    }

    /// Changes each time that the safe state begins, so that a long handler can notice.
    #[doc(hidden)]
    pub fn safe_states_begun(&self) -> u64 {
        self.shared.safeguards.safe_states()
    }

    /// A handle for code that began when [`safe_states_begun`](Self::safe_states_begun) was this.
    #[doc(hidden)]
    pub fn as_of(&self, safe_states: u64) -> Self {
        Self {
            as_of: safe_states,
            ..self.clone()
        }
    }

    /// Why this handle's code may not switch anything on, if it may not.
    #[doc(hidden)]
    pub fn barred(&self) -> Option<String> {
        self.shared.safeguards.bar(self.as_of)
    }

    /// Why a tripped interlock would refuse this write.
    #[doc(hidden)]
    pub fn interlock_against(&self, point: &str, value: Datum) -> Option<String> {
        let safeguards = &self.shared.safeguards;
        let slot = safeguards.table().find(point).ok()?.clone();
        safeguards.interlock_against(&slot, &slot.point.info.accept(value).ok()?)
    }

    /// The name of an interlock that is tripped, if any is.
    pub fn tripped_interlock(&self) -> Option<&str> {
        self.shared.safeguards.tripped().map(intern)
    }

    /// Is cancelled at the station's next reset, before `on_reset` is called, or when it is shut
    /// down.
    pub fn cancellation(&self) -> Cancellation {
        Cancellation::by(self.shared.epoch())
    }
}

/// A name must outlast the reload that removes its interlock. Each is stored once.
fn intern(name: String) -> &'static str {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut names = lock(&NAMES);
    if let Some(known) = names.get(name.as_str()) {
        return known;
    }
    let name = name.leak();
    names.insert(name);
    name
}
