//! A master that is left alone: its alarms, notices, reloads and restarts.

mod alarms;
mod at_most_once;
mod check;
mod notices;
mod reload;
mod weekend;

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};

/// The listed alarm of this kind, or null. The machine's own disk may add one of its own.
fn alarm(service: &Service, kind: &str) -> Value {
    let listed = service.list("/api/alarms?all");
    let latest = listed.into_iter().rfind(|alarm| alarm["kind"] == kind);
    latest.unwrap_or_default()
}

#[track_caller]
fn wait_for_alarm(service: &Service, kind: &str, stage: &str) -> Value {
    eventually(&format!("{kind} is {stage}"), || {
        alarm(service, kind)["stage"] == stage
    });
    alarm(service, kind)
}

#[track_caller]
fn assert_says(text: &Value, words: &str) {
    assert!(
        text.as_str().is_some_and(|text| text.contains(words)),
        "{text} lacks {words:?}"
    );
}

fn edit(lab: &Lab, old: &str, new: &str) {
    let text = lab.read_text("lab.toml");
    assert!(text.contains(old), "{old}");
    lab.write("lab.toml", text.replacen(old, new, 1));
}
