//! The history, as the program keeps and gives it.

mod export;
mod forward;
mod outages;
mod page;

use crate::support::*;
use rustix::process::Signal;
use serde_json::{Value, json};
use std::time::{Duration, SystemTime};

fn time_of(sample: &Value) -> SystemTime {
    humantime::parse_rfc3339(sample["time"].as_str().unwrap()).unwrap()
}

fn fresh(master: &Service, point: &str) -> Vec<Value> {
    let samples = master.get(&format!("/api/history?point={point}"));
    samples
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["quality"] == "fresh")
        .cloned()
        .collect()
}

/// Until the history has `count` more samples of the temperature.
fn record_more(master: &Service, count: usize) {
    let before = fresh(master, "temperature").len();
    eventually("more samples", || {
        fresh(master, "temperature").len() >= before + count
    });
}

fn restart(lab: &Lab) -> Service {
    Service::of(lab.start("master --config lab.toml"))
}
