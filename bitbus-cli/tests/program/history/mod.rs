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

/// The point's samples that have a value.
fn fresh(master: &Service, point: &str) -> Vec<Value> {
    let mut samples = master.list(&format!("/api/history?point={point}"));
    samples.retain(|sample| sample["quality"] == "fresh");
    samples
}

/// Waits until the history has `count` more samples of the temperature.
fn record_more(master: &Service, count: usize) {
    let before = fresh(master, "temperature").len();
    eventually("more samples", || {
        fresh(master, "temperature").len() >= before + count
    });
}
