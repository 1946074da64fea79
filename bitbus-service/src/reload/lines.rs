//! Takes the running lines to those of a new file.
//!
//! A line whose master can stay is adjusted in place. The other running lines are *outgoing*, and
//! the other lines of the file are *incoming*. So a line whose polling has changed is both.

use crate::config::LineConfig;
use crate::error::Error;
use crate::lab::Lab;
use crate::masters::{Masters, OpenLine, RunningLine};
use bitbus::{Address, ConfigError};
use bitbus_core::internal::lock;
use std::sync::Arc;

/// Returns each change in words.
pub async fn change(
    lab: &Arc<Lab>,
    masters: &mut Masters,
    wanted: &[LineConfig],
) -> Result<Vec<String>, Error> {
    let running: Vec<LineConfig> = masters
        .running
        .iter()
        .map(|line| line.config.clone())
        .collect();
    let incoming = without_match_in(wanted, &running);
    let outgoing = without_match_in(&running, wanted);
    let mut swap = Swap {
        lab,
        masters,
        line_count: wanted.len(),
    };
    swap.replace(&outgoing, &incoming).await?;

    let position_in_file = |name: &str| wanted.iter().position(|line| line.shown_name() == name);
    let mut changes = Vec::new();
    for line in outgoing {
        let name = line.shown_name();
        // One that only has a new master keeps its alarms.
        if position_in_file(name).is_none() {
            lab.board.clear_line(name);
            changes.push(format!("line {name} is closed"));
        }
    }
    for line in incoming {
        changes.push(format!("line {} is opened", line.shown_name()));
    }
    for line in &mut masters.running {
        if let Some(new) = wanted.iter().find(|new| has_same_master(new, &line.config)) {
            for change in adjust(lab, line, new)? {
                changes.push(format!("line {} {change}", new.shown_name()));
            }
        }
    }

    lab.lines
        .send_modify(|lines| lines.sort_unstable_by_key(|line| position_in_file(&line.name)));
    Ok(changes)
}

/// Those of `lines` that cannot share a master with any of `others`.
fn without_match_in<'a>(lines: &'a [LineConfig], others: &[LineConfig]) -> Vec<&'a LineConfig> {
    let has_match = |line: &LineConfig| others.iter().any(|other| has_same_master(line, other));
    lines.iter().filter(|line| !has_match(line)).collect()
}

/// Whether all is equal that is fixed when a master starts.
fn has_same_master(one: &LineConfig, other: &LineConfig) -> bool {
    one.name == other.name
        && one.url == other.url
        && one.buffer == other.buffer
        && one.polling == other.polling
        && one.plain == other.plain
        && one.rank == other.rank
}

/// The device, or the number of a TCP port, which two addresses of one computer share.
fn port(line: &LineConfig) -> String {
    let url = line.url.to_string();
    let without_options = url.split('?').next().unwrap_or_default();
    let last_part = without_options.rsplit(':').next().unwrap_or_default();
    last_part.to_owned()
}

/// Stops and starts masters, and keeps the laboratory's list of lines in step with them.
struct Swap<'a> {
    lab: &'a Arc<Lab>,
    masters: &'a mut Masters,
    /// How many lines the new file has.
    line_count: usize,
}

impl Swap<'_> {
    /// After an error the outgoing lines are running again, unless it says otherwise.
    async fn replace(
        &mut self,
        outgoing: &[&LineConfig],
        incoming: &[&LineConfig],
    ) -> Result<(), Error> {
        // Each line is opened before anything changes, unless an outgoing one still has its port.
        let (port_in_use, port_free): (Vec<&LineConfig>, Vec<&LineConfig>) = incoming
            .iter()
            .partition(|line| outgoing.iter().any(|old| port(old) == port(line)));
        let already_open = self.masters.open(&port_free).await?;

        self.stop(outgoing).await;
        let Err(error) = self.start(already_open, &port_in_use).await else {
            return Ok(());
        };

        self.stop(incoming).await;
        let mut losses = String::new();
        for old in outgoing {
            if let Err(loss) = self.start(Vec::new(), &[old]).await {
                let name = old.shown_name();
                losses += &format!(". Line {name} was closed for it, and stays closed: {loss}");
            }
        }
        if losses.is_empty() {
            return Err(error);
        }
        Err(ConfigError::new(format!("{error}{losses}")).into())
    }

    /// Stops those of `lines` that are running.
    async fn stop(&mut self, lines: &[&LineConfig]) {
        let is_to_stop = |running: &mut RunningLine| {
            lines
                .iter()
                .any(|line| has_same_master(line, &running.config))
        };
        let stopping: Vec<RunningLine> = self.masters.running.extract_if(.., is_to_stop).collect();
        for line in stopping {
            self.lab.remove_line(line.config.shown_name()).await;
            line.master.shutdown().await;
        }
    }

    /// Starts none of them unless all of `unopened` can be opened.
    async fn start(
        &mut self,
        mut open: Vec<OpenLine>,
        unopened: &[&LineConfig],
    ) -> Result<(), Error> {
        open.extend(self.masters.open(unopened).await?);
        for line in open {
            if let Some(served) = self.masters.start(line, self.line_count)? {
                self.lab.add_line(served);
            }
        }
        Ok(())
    }
}

/// Changes what a running master can change, and returns each change in words.
fn adjust(lab: &Lab, line: &mut RunningLine, new: &LineConfig) -> Result<Vec<String>, Error> {
    let old = std::mem::replace(&mut line.config, new.clone());
    let master = &line.master;
    let Ok(served) = lab.line(Some(new.shown_name())) else {
        return Ok(Vec::new());
    };

    // A rule never names a station that is not listed. So stations are added before the rules
    // change, and removed after.
    for &address in new.stations.addresses() {
        master.set_foreign(address, new.foreign.get(&address).cloned())?;
    }
    let mut added = Vec::new();
    for &address in new.stations.addresses() {
        if master.add_station(address) {
            added.push(address);
        }
    }
    if old.rules != new.rules {
        served.monitor.set_rules(new.rules.clone())?;
    }
    let mut removed = Vec::new();
    for &address in old.stations.addresses() {
        if new.stations.addresses().contains(&address) {
            continue;
        }
        if master.remove_station(address) {
            removed.push(address);
        }
    }
    lock(&served.names).clone_from(&new.names);

    let mut changes = Vec::new();
    if !added.is_empty() {
        changes.push(format!("now polls {}", list(&added)));
    }
    if !removed.is_empty() {
        changes.push(format!("no longer polls {}", list(&removed)));
    }
    if old.foreign != new.foreign {
        changes.push("has new foreign stations or ports".to_owned());
    }
    if old.names != new.names {
        changes.push("has new names".to_owned());
    }
    if old.rules != new.rules {
        changes.push("has new rules".to_owned());
    }
    Ok(changes)
}

fn list(addresses: &[Address]) -> String {
    let numbers: Vec<String> = addresses.iter().map(Address::to_string).collect();
    numbers.join(", ")
}
