//! A laboratory under every fault at once, checked by a ledger that knows nothing of the protocol.
//!
//! `SOAK=long` runs a million commands and ten thousand records in each mode. `SOAK_SEED=N`
//! chooses another run, or replays one.

mod laboratory;
mod ledger;

use laboratory::Plan;

fn plan(extensions: bool, window: u8) -> Plan {
    let long = std::env::var("SOAK").is_ok_and(|value| value == "long");
    let seed = std::env::var("SOAK_SEED").map_or(1, |seed| seed.parse().unwrap());
    Plan {
        extensions,
        window,
        standby: false,
        seed,
        commands: if long { 1_000_000 } else { 10_000 },
        records: if long { 10_000 } else { 100 },
    }
}

fn soak(plan: Plan) -> String {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    println!("{plan:?}");
    let summary = runtime.block_on(laboratory::run(plan));
    println!("{summary}");
    summary
}

#[test]
fn soak_without_extensions() {
    soak(plan(false, 1));
}

#[test]
fn soak_with_window_1() {
    soak(plan(true, 1));
}

#[test]
fn soak_with_window_7() {
    soak(plan(true, 7));
}

#[test]
fn soak_with_a_standby() {
    soak(Plan {
        standby: true,
        ..plan(true, 7)
    });
}

#[test]
fn soak_with_a_standby_without_extensions() {
    soak(Plan {
        standby: true,
        ..plan(false, 1)
    });
}

#[test]
fn a_seed_replays_exactly() {
    let [first, again, other] = [5, 5, 6].map(|seed| {
        soak(Plan {
            seed,
            commands: 1000,
            records: 20,
            ..plan(true, 7)
        })
    });
    assert_eq!(first, again);
    assert_ne!(first, other);
}
