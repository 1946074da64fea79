//! `bitbus demo`, on the simulated clock and the real one.

use crate::support::*;

#[test]
fn within_15_seconds_every_bench_has_a_record_and_one_has_dropped_off_and_returned() {
    let lab = Lab::new();
    let log = lab.ok("demo --simulated-time --seconds 15 --dir out");
    for bench in 1..=10 {
        let folder = format!("out/archive/{bench}");
        let first_record = format!("{folder}/{}", lab.names(&folder)[0]);
        let size = lab.read(&first_record).unwrap().len();
        assert!((250..=550).contains(&size), "{size}");
    }
    let blocks: Vec<usize> = log
        .split("status block of ")
        .skip(1)
        .map(|rest| rest[..3].parse().unwrap())
        .collect();
    assert!(
        blocks.len() >= 30 && blocks.iter().all(|size| (500..=600).contains(size)),
        "{blocks:?}"
    );
    assert!(log.contains("7/temperature high alarm raised"));
    assert_eq!(log.matches("station 3 is asleep").count(), 1);
    assert_eq!(log.matches("station 3 is awake").count(), 2);
}

#[test]
fn the_same_seed_replays_exactly() {
    let faults = "--bit-errors 1e-4 --loss 5% --delay 0.01 --splitting 0.01 --echo --collisions 1% --power-cycles 20s --drift 100";
    let [first, again, other] = [3, 3, 4].map(|seed| {
        Lab::new().ok(&format!(
            "demo --simulated-time --seconds 30 --seed {seed} {faults}"
        ))
    });
    assert!(
        first == again && first != other && first.contains("archived 1/"),
        "{first}"
    );
}

#[test]
fn on_the_real_clock_it_stops_cleanly() {
    let lab = Lab::new();
    let mut demo = lab.start("demo --http 0");
    demo.wait_for("archived 1/");
    assert_eq!(demo.stop(rustix::process::Signal::INT), Some(0));
    assert!(!lab.names("bitbus-demo/archive/1").is_empty());
}
