//! Puts a changed `lab.toml` into force. What has not changed is not touched.
//!
//! The whole file is read and checked first, so one with a mistake changes nothing. Then each
//! difference is applied in the gentlest way that it allows:
//!
//! | What differs | What happens |
//! | --- | --- |
//! | A line's stations, names or rules | Its running master is adjusted |
//! | A line's name, URL, buffer, polling, `plain` or rank | The line gets a new master |
//! | Notifiers, the heartbeat, `[[allow]]` | They are replaced |
//! | `dir`, `[http]`, `[history]`, `[[forward]]`, `[mqtt]` | A warning asks for a restart |
//!
//! A reload may come from a signal, whose sender sees no answer. So a refused or incomplete one
//! also raises an alarm, which stands until a reload succeeds or the master is restarted.
//!
//! - `lines.rs` changes the lines, and goes back to the old ones if that fails.
//! - `compare.rs` finds the differences that the user must be warned of.

mod compare;
mod lines;

use crate::config::{self, Config, Source, collect_warnings};
use crate::error::Error;
use crate::lab::Lab;
use crate::masters::Masters;
use crate::notices::Notices;
use crate::report::Reloaded;
use crate::runtime::run_to_end;
use bitbus::ConfigError;
use bitbus::alarms::Subject;
use bitbus::monitor::{AlarmKind, Level};
use bitbus_common::task;
use bitbus_core::internal::lock;
use futures_util::future::BoxFuture;
use std::io;
use std::sync::Arc;
use tokio::runtime::Handle;
use tokio::sync::Mutex;

pub const NO_FILE: &str = "there is no file to reload: start the master with --config";

/// What is running now.
pub struct InForce {
    /// What needs a restart stays here as it was at the start, so each reload warns of it again.
    pub config: Config,
    pub masters: Masters,
}

pub struct Reloader {
    /// Locked for a whole reload, so that there is one at a time. `None` once the service has stopped.
    in_force: Mutex<Option<InForce>>,
    lab: Arc<Lab>,
    notices: Arc<Notices>,
    masters_runtime: Handle,
}

/// That of the alarm for a file that differs from what is in force.
fn file_subject() -> Subject {
    Subject::new(AlarmKind::ConfigTrouble, "file")
}

impl Reloader {
    /// Must be called on the masters' runtime.
    pub fn new(in_force: InForce, lab: Arc<Lab>, notices: Arc<Notices>) -> Arc<Self> {
        lab.board.clear(&file_subject());
        lock(&lab.permits).clone_from(&in_force.config.permits);
        Arc::new(Self {
            in_force: Mutex::new(Some(in_force)),
            lab,
            notices,
            masters_runtime: Handle::current(),
        })
    }

    /// Waits for a reload that is under way, and allows no other.
    pub async fn end(&self) -> Option<InForce> {
        self.in_force.lock().await.take()
    }

    /// Once polled, it runs to its end even if the caller leaves.
    #[inline(never)]
    pub fn reload(self: &Arc<Self>) -> BoxFuture<'_, Result<Reloaded, Error>> {
        let reloader = self.clone();
        let work = async move { reloader.run().await };
        Box::pin(async move { run_to_end(&self.masters_runtime, work).await? })
    }

    async fn run(&self) -> Result<Reloaded, Error> {
        let mut in_force = self.in_force.lock().await;
        let Some(in_force) = in_force.as_mut() else {
            return Err(ConfigError::new("the master is stopping").into());
        };
        let Some(source) = in_force.config.source.clone() else {
            tracing::warn!("{NO_FILE}");
            return Err(ConfigError::new(NO_FILE).into());
        };

        let result = self.read_and_apply(in_force, source).await;
        match &result {
            Ok(reloaded) => log_success(reloaded),
            Err(error) => self.report_refusal(in_force, error),
        }
        result
    }

    async fn read_and_apply(
        &self,
        in_force: &mut InForce,
        source: Source,
    ) -> Result<Reloaded, Error> {
        let read = move || {
            let new = config::read(&source)?;
            let warnings = collect_warnings(&new);
            Ok::<_, Error>((new, warnings))
        };
        let (new, mut warnings) = task::spawn_blocking(read)
            .await
            .map_err(io::Error::from)??;

        // This is the last step that can fail.
        let mut changes = lines::change(&self.lab, &mut in_force.masters, &new.lines).await?;
        in_force.masters.conceal(&new.secrets);

        let board = &self.lab.board;
        let old = &mut in_force.config;
        if let Some(loss) = compare::lost_protection(old, &new) {
            // It is over at once, and stays listed until someone has acknowledged it.
            let subject = Subject::new(AlarmKind::ConfigTrouble, "protection");
            board.raise(&subject, Level::Warning, &loss);
            board.clear(&subject);
            warnings.push(loss);
        }
        if old.notices != new.notices {
            self.notices.configure(&new.notices);
            old.notices = new.notices.clone();
            changes.push("the notices have changed".to_owned());
        }
        if old.permits != new.permits {
            lock(&self.lab.permits).clone_from(&new.permits);
            old.permits.clone_from(&new.permits);
            changes.push("what stations may do at others has changed".to_owned());
        }
        old.lines.clone_from(&new.lines);

        match compare::needs_restart(old, &new) {
            Some(warning) => {
                board.raise(&file_subject(), Level::Warning, &warning);
                warnings.push(warning);
            }
            None => board.clear(&file_subject()),
        }
        Ok(Reloaded { changes, warnings })
    }

    fn report_refusal(&self, in_force: &InForce, error: &Error) {
        tracing::error!("the reload is refused: {error}");

        // The rest of the error quotes the file, and so may hold a secret.
        let error = error.to_string();
        let cause = error.lines().next().unwrap_or_default();
        let reason = format!("a reload failed, and a restart would too: {cause}");
        let has_lost_a_line = in_force.masters.running.len() < in_force.config.lines.len();
        let level = if has_lost_a_line {
            Level::Alarm
        } else {
            Level::Warning
        };
        self.lab.board.raise(&file_subject(), level, &reason);
    }
}

fn log_success(reloaded: &Reloaded) {
    if reloaded.changes.is_empty() {
        tracing::info!("reloaded: nothing has changed");
    } else {
        tracing::info!("reloaded: {}", reloaded.changes.join("; "));
    }
    for warning in &reloaded.warnings {
        tracing::warn!("{warning}");
    }
}
