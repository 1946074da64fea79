//! The differences between two configurations that the user must be warned of.

use crate::config::Config;
use bitbus::monitor::Rule;

/// Names the limits, notifiers and heartbeat that the new file lacks.
pub fn lost_protection(old: &Config, new: &Config) -> Option<String> {
    let before = protections(old);
    let after = protections(new);
    // Where as many have come as have gone, they were most likely renamed.
    if after.len() >= before.len() {
        return None;
    }
    let mut lost = before;
    lost.retain(|protection| !after.contains(protection));
    Some(format!("a reload has removed {}", lost.join(", ")))
}

/// All that guards the laboratory or tells of it, in words. They are sorted, and each is there once.
fn protections(config: &Config) -> Vec<String> {
    let mut protections = Vec::new();
    for line in &config.lines {
        for name in line.rules.iter().filter_map(Rule::guarded_name) {
            protections.push(format!("the limits for {name:?}"));
        }
    }
    for notifier in &config.notices.notifiers {
        protections.push(format!("the notifier {}", notifier.name));
    }
    if config.notices.heartbeat.is_some() {
        protections.push("the heartbeat".to_owned());
    }
    protections.sort_unstable();
    protections.dedup();
    protections
}

/// Names the changes that a reload cannot put into force.
pub fn needs_restart(old: &Config, new: &Config) -> Option<String> {
    let mut changed = Vec::new();
    for (name, has_changed) in [
        ("dir", old.dir != new.dir),
        ("[http]", old.http != new.http),
        ("[history]", old.history != new.history),
        ("[[forward]]", old.forwards != new.forwards),
        ("[mqtt]", old.mqtt != new.mqtt),
    ] {
        if has_changed {
            changed.push(name);
        }
    }
    if changed.is_empty() {
        return None;
    }
    let names = changed.join(" and ");
    Some(format!(
        "the change to {names} is not in force: restart the master"
    ))
}
