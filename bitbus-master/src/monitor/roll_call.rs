//! Finds live stations without waiting for their polls.
//!
//! The paper's poller tries one asleep station in each round, so that forty take over a minute to
//! wake. The roll call only opens links: request mailboxes are still polled in the paper's order.

use crate::link::OpenLink;
use crate::{Duty, Master};
use bitbus_core::Priority;
use bitbus_proto::master::{Options, Purpose};
use bitbus_sdlc::Address;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use std::time::Duration;
use tokio::time::{Instant, sleep};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// Full calls that must find nobody before the pace drops. The second catches a lost frame.
const FRUITLESS_CALLS: u8 = 2;
/// So that a station which is slow to set up its link holds up no other.
const AT_ONCE: usize = 4;
/// At the slow pace, silent stations get one part in this many of the line's time at most.
const SLOW_SHARE: u32 = 10;
const SLOW_PAUSE: Duration = Duration::from_secs(1);

pub(super) async fn run(master: Master) {
    let mut last_listed = Vec::new();
    let mut last_outages = 0;
    // While this is above 0, all asleep stations are called at once. Then they are called one by one.
    let mut calls_left = 0;
    let mut last_tried = None;
    let mut next_try = Instant::now();
    loop {
        let stations = master.stations();
        let line = master.line_status();
        let listed: Vec<Address> = stations.iter().map(|station| station.address).collect();
        let asleep = stations.iter().filter(|station| !station.awake);
        let asleep: Vec<Address> = asleep.map(|station| station.address).collect();

        let has_new_station = listed.iter().any(|address| !last_listed.contains(address));
        if has_new_station || line.outages != last_outages {
            calls_left = FRUITLESS_CALLS;
        }
        last_listed = listed;
        last_outages = line.outages;

        if line.down.is_some() || line.duty == Duty::StandingBy {
            calls_left = FRUITLESS_CALLS;
        } else if calls_left > 0 {
            calls_left -= 1;
            if call_all(&master, asleep).await {
                calls_left = FRUITLESS_CALLS;
            }
            next_try = Instant::now() + SLOW_PAUSE;
        } else if Instant::now() >= next_try {
            last_tried = next_after(last_tried, &asleep);
            let began = Instant::now();
            // Where one has come back, others may have: they often share a switch or a cable.
            if let Some(address) = last_tried
                && call(&master, address, Priority::Bulk).await
            {
                calls_left = 1;
            }
            next_try = Instant::now() + (began.elapsed() * (SLOW_SHARE - 1)).max(SLOW_PAUSE);
        }
        sleep(POLL_INTERVAL).await;
    }
}

/// The next higher of `addresses`, or else the lowest.
fn next_after(last: Option<Address>, addresses: &[Address]) -> Option<Address> {
    let all = addresses.iter().copied();
    let higher = all.clone().filter(|&address| Some(address) > last);
    higher.min().or(all.min())
}

/// Returns whether any of them has answered.
///
/// Each station's `master_timeout` is running, so while they answer, the calls do not give way to
/// the scans of those already found. A silent one costs a timeout, so after it they do.
async fn call_all(master: &Master, asleep: Vec<Address>) -> bool {
    let mut uncalled = asleep.into_iter();
    let mut calls = FuturesUnordered::new();
    let mut priority = Priority::Bulk;
    let mut found = false;
    loop {
        let next = uncalled.by_ref().take(AT_ONCE - calls.len());
        calls.extend(next.map(|address| call(master, address, priority)));
        let Some(answered) = calls.next().await else {
            return found;
        };
        priority = if answered {
            Priority::Normal
        } else {
            Priority::Bulk
        };
        found |= answered;
    }
}

/// Returns whether a station that was asleep has answered.
async fn call(master: &Master, address: Address, priority: Priority) -> bool {
    let bus = master.bus();
    let options = Options {
        priority,
        deadline: None,
    };
    let answered = OpenLink::open(bus, address, options, Purpose::RollCall)
        .await
        .is_ok();
    if answered {
        let now = bus.driver.timebase.now();
        bus.driver.change(|engine| engine.wake(address, now));
    }
    answered
}
