//! Puts a changed `lab.toml` into force. What has not changed is not touched.

use crate::config::{self, Config, LineConfig, doubts};
use crate::error::Error;
use crate::lab::Lab;
use crate::masters::{Masters, OpenLine, RunningLine};
use crate::notices::Notices;
use crate::report::Reloaded;
use crate::sync::lock;
use bitbus::alarms::Subject;
use bitbus::monitor::{AlarmKind, Level, Rule};
use bitbus::{Address, ConfigError};
use std::collections::BTreeSet;
use std::sync::Arc;
use tokio::runtime::Handle;
use tokio::sync::Mutex;

pub const NO_FILE: &str = "there is no file to reload: start the master with --config";

pub struct InForce {
    pub config: Config,
    pub lines: Vec<RunningLine>,
    pub masters: Masters,
}

pub struct Reloader {
    /// `None` once the service has stopped.
    in_force: Mutex<Option<InForce>>,
    lab: Arc<Lab>,
    notices: Arc<Notices>,
    /// The masters' runtime.
    runtime: Handle,
}

fn subject() -> Subject {
    Subject::new(AlarmKind::ConfigTrouble, "file")
}

impl Reloader {
    pub fn new(in_force: InForce, lab: Arc<Lab>, notices: Arc<Notices>) -> Arc<Self> {
        lab.board.clear(&subject());
        lock(&lab.permits).clone_from(&in_force.config.permits);
        Arc::new(Self {
            in_force: Mutex::new(Some(in_force)),
            lab,
            notices,
            runtime: Handle::current(),
        })
    }

    /// Waits for a reload that is under way, and allows no other.
    pub async fn end(&self) -> Option<InForce> {
        self.in_force.lock().await.take()
    }

    /// It runs to its end even if the caller leaves.
    pub async fn reload(self: &Arc<Self>) -> Result<Reloaded, Error> {
        let reloader = self.clone();
        self.runtime
            .spawn(async move { reloader.run().await })
            .await
            .map_err(std::io::Error::from)?
    }

    async fn run(&self) -> Result<Reloaded, Error> {
        let mut in_force = self.in_force.lock().await;
        let in_force = in_force
            .as_mut()
            .ok_or(ConfigError::new("the master is stopping"))?;
        let source = in_force
            .config
            .source
            .clone()
            .ok_or(ConfigError::new(NO_FILE));
        let source = source.inspect_err(|error| tracing::warn!("{error}"))?;
        let apply = async {
            let read = move || config::read(&source).map(|config| (doubts(&config), config));
            let (mut warnings, new) = tokio::task::spawn_blocking(read)
                .await
                .map_err(std::io::Error::from)??;
            let mut changes = self.change_lines(in_force, &new.lines).await?;
            in_force.masters.conceal(&new.secrets, &in_force.lines);
            if let Some(loss) = lost_protection(&in_force.config, &new) {
                // It is over at once, and stays listed until someone has seen it.
                let subject = Subject::new(AlarmKind::ConfigTrouble, "protection");
                self.lab.board.raise(&subject, Level::Warning, &loss);
                self.lab.board.clear(&subject);
                warnings.push(loss);
            }
            if in_force.config.notices != new.notices {
                self.notices.configure(&new.notices);
                in_force.config.notices = new.notices.clone();
                changes.push("the notices have changed".to_owned());
            }
            if std::mem::replace(&mut *lock(&self.lab.permits), new.permits.clone()) != new.permits
            {
                changes.push("what stations may do at others has changed".to_owned());
            }
            in_force.config.lines.clone_from(&new.lines);
            let left_out = left_for_a_restart(&in_force.config, &new);
            warnings.extend(left_out.clone());
            Ok::<_, Error>((Reloaded { changes, warnings }, left_out))
        };
        // Whoever sent a signal sees no answer, so the outcome stands as an alarm.
        let (reloaded, left_out) = apply.await.inspect_err(|error| {
            tracing::error!("the reload is refused: {error}");
            // The line that it quotes may hold a secret.
            let cause = error
                .to_string()
                .lines()
                .next()
                .unwrap_or_default()
                .to_owned();
            let reason = format!("a reload failed, and a restart would too: {cause}");
            let has_lost_a_line = in_force.lines.len() < in_force.config.lines.len();
            self.lab.board.raise(
                &subject(),
                if has_lost_a_line {
                    Level::Alarm
                } else {
                    Level::Warning
                },
                &reason,
            );
        })?;
        match left_out {
            Some(reason) => self.lab.board.raise(&subject(), Level::Warning, &reason),
            None => self.lab.board.clear(&subject()),
        }
        let Reloaded { changes, warnings } = &reloaded;
        tracing::info!(
            "reloaded: {}",
            if changes.is_empty() {
                "nothing has changed".to_owned()
            } else {
                changes.join("; ")
            }
        );
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        Ok(reloaded)
    }

    /// Every new line is opened before anything changes, unless an old one still has its port.
    async fn change_lines(
        &self,
        in_force: &mut InForce,
        wanted: &[LineConfig],
    ) -> Result<Vec<String>, Error> {
        let is_running = |line: &&LineConfig| {
            in_force
                .lines
                .iter()
                .any(|it| has_same_master(&it.config, line))
        };
        let incoming: Vec<&LineConfig> = wanted.iter().filter(|line| !is_running(line)).collect();
        let outgoing = in_force.lines.iter().map(|line| line.config.clone());
        let outgoing: Vec<_> = outgoing
            .filter(|old| !wanted.iter().any(|line| has_same_master(old, line)))
            .collect();
        let (held, free): (Vec<&LineConfig>, Vec<_>) = incoming
            .iter()
            .partition(|line| outgoing.iter().any(|old| port(old) == port(line)));
        let opened = in_force.masters.open(free).await?;
        self.stop_lines(in_force, |line| {
            outgoing.iter().any(|old| has_same_master(old, line))
        })
        .await;
        if let Err(error) = self.start_lines(in_force, opened, held, wanted.len()).await {
            self.stop_lines(in_force, |line| {
                incoming.iter().any(|new| has_same_master(new, line))
            })
            .await;
            let mut losses = String::new();
            for old in &outgoing {
                if let Err(loss) = self
                    .start_lines(in_force, Vec::new(), vec![old], wanted.len())
                    .await
                {
                    losses += &format!(
                        ". Line {} was closed for it, and stays closed: {loss}",
                        old.shown_name()
                    );
                }
            }
            if !losses.is_empty() {
                return Err(ConfigError::new(format!("{error}{losses}")).into());
            }
            return Err(error);
        }
        let is_named = |line: &LineConfig, name: &str| line.shown_name() == name;
        let gone = outgoing
            .iter()
            .filter(|old| !wanted.iter().any(|it| is_named(it, old.shown_name())));
        gone.clone()
            .for_each(|old| self.lab.board.clear_line(old.shown_name()));
        let mut changes: Vec<_> = gone
            .map(|old| format!("line {} is closed", old.shown_name()))
            .collect();
        changes.extend(
            incoming
                .iter()
                .map(|line| format!("line {} is opened", line.shown_name())),
        );
        for line in &mut in_force.lines {
            if let Some(new) = wanted.iter().find(|it| has_same_master(it, &line.config)) {
                changes.extend(self.adjust(line, new)?);
            }
        }
        let place = |name: &str| wanted.iter().position(|line| is_named(line, name));
        self.lab
            .lines
            .send_modify(|lines| lines.sort_by_key(|line| place(&line.name)));
        Ok(changes)
    }

    async fn stop_lines(&self, in_force: &mut InForce, is_chosen: impl Fn(&LineConfig) -> bool) {
        for line in in_force
            .lines
            .extract_if(.., |line| is_chosen(&line.config))
            .collect::<Vec<_>>()
        {
            self.lab.remove_line(line.config.shown_name()).await;
            line.master.shutdown().await;
        }
    }

    async fn start_lines(
        &self,
        in_force: &mut InForce,
        mut opened: Vec<OpenLine>,
        unopened: Vec<&LineConfig>,
        count_in_all: usize,
    ) -> Result<(), Error> {
        opened.extend(in_force.masters.open(unopened).await?);
        for line in opened {
            let (running, served) = in_force.masters.start(line, count_in_all == 1)?;
            served
                .into_iter()
                .for_each(|served| self.lab.add_line(served));
            in_force.lines.push(running);
        }
        Ok(())
    }

    /// Changes what a running master can change. A rule never names a station that is not listed.
    fn adjust(&self, line: &mut RunningLine, new: &LineConfig) -> Result<Vec<String>, Error> {
        let (old, master) = (
            std::mem::replace(&mut line.config, new.clone()),
            &line.master,
        );
        let Ok(served) = self.lab.line(Some(new.shown_name())) else {
            return Ok(Vec::new());
        };
        for &address in new.stations.addresses() {
            master.set_foreign(address, new.foreign.get(&address).cloned())?;
        }
        let added: Vec<_> = new
            .stations
            .addresses()
            .iter()
            .filter(|it| master.add_station(**it))
            .collect();
        if old.rules != new.rules {
            served.monitor.set_rules(new.rules.clone())?;
        }
        let removed = old
            .stations
            .addresses()
            .iter()
            .filter(|it| !new.stations.addresses().contains(it));
        let removed: Vec<_> = removed.filter(|it| master.remove_station(**it)).collect();
        lock(&served.names).clone_from(&new.names);
        let list = |stations: &[&Address]| {
            stations
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        };
        let changes = [
            (!added.is_empty()).then(|| format!("now polls {}", list(&added))),
            (!removed.is_empty()).then(|| format!("no longer polls {}", list(&removed))),
            (old.foreign != new.foreign).then(|| "has new foreign stations or ports".to_owned()),
            (old.names != new.names).then(|| "has new names".to_owned()),
            (old.rules != new.rules).then(|| "has new rules".to_owned()),
        ];
        Ok(changes
            .into_iter()
            .flatten()
            .map(|change| format!("line {} {change}", new.shown_name()))
            .collect())
    }
}

/// Whether all is equal that is fixed when a master starts.
fn has_same_master(one: &LineConfig, other: &LineConfig) -> bool {
    let fixed = |it: &LineConfig| {
        (
            it.name.clone(),
            it.url.clone(),
            it.buffer,
            it.polling,
            it.plain,
            it.rank,
        )
    };
    fixed(one) == fixed(other)
}

/// The device, or the number of a TCP port, which two addresses of one computer share.
fn port(line: &LineConfig) -> String {
    let url = line.url.to_string();
    url.split('?')
        .next()
        .and_then(|it| it.rsplit(':').next())
        .unwrap_or_default()
        .to_owned()
}

/// What guarded the laboratory or told of it, and is not in the new file.
fn lost_protection(old: &Config, new: &Config) -> Option<String> {
    let protection = |config: &Config| -> BTreeSet<String> {
        let limits = config
            .lines
            .iter()
            .flat_map(|line| &line.rules)
            .filter_map(Rule::guarded_name);
        let notifiers = config
            .notices
            .notifiers
            .iter()
            .map(|it| format!("the notifier {}", it.name));
        let heartbeat = config
            .notices
            .heartbeat
            .iter()
            .map(|_| "the heartbeat".to_owned());
        limits
            .map(|name| format!("the limits for {name:?}"))
            .chain(notifiers)
            .chain(heartbeat)
            .collect()
    };
    let (old, new) = (protection(old), protection(new));
    let lost: Vec<_> = old.difference(&new).map(String::as_str).collect();
    // Where as many have come as have gone, they were most likely renamed.
    (new.len() < old.len()).then(|| format!("a reload has removed {}", lost.join(", ")))
}

fn left_for_a_restart(old: &Config, new: &Config) -> Option<String> {
    let parts = [
        ("dir", old.dir != new.dir),
        ("[http]", old.http != new.http),
        ("[history]", old.history != new.history),
        ("[[forward]]", old.forwards != new.forwards),
        ("[mqtt]", old.mqtt != new.mqtt),
    ];
    let changed: Vec<_> = parts
        .into_iter()
        .filter(|part| part.1)
        .map(|part| part.0)
        .collect();
    (!changed.is_empty()).then(|| {
        format!(
            "the change to {} is not in force: restart the master",
            changed.join(" and ")
        )
    })
}
