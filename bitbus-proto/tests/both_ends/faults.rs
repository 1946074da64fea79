use crate::pair::*;
use bitbus_proto::master::{Done, Options};
use bitbus_proto::memory::{Memory, Pool};
use bitbus_proto::{Error, Priority};
use fastrand::Rng;
use std::time::Duration;

/// Lost frames, resets, deadlines and cancelled calls, with more at once than the station can hold.
#[test]
fn whatever_happens_each_outcome_is_true_and_no_command_runs_twice() {
    let mut outcomes = [0; 4];
    for seed in 0..60 {
        let (pool, mut random) = (Pool::<3, 128>::new(), Rng::with_seed(seed));
        let (mut pair, mut noise) = (Pair::new(pool.memory(), seed % 2 == 0), random.fork());
        pair.wire = Box::new(move |_| noise.u8(..100) >= 5);
        let mut calls = Vec::new();
        for number in 0..200_u16 {
            let mut args = number.to_le_bytes().to_vec();
            args.resize([2, 2, 30, 120][random.usize(..4)], 7);
            let deadline =
                (random.u8(..4) == 0).then(|| pair.now + Duration::from_millis(random.u64(..200)));
            let options = Options {
                priority: Priority::ALL[random.usize(..3)],
                deadline,
            };
            calls.extend(
                pair.submit(command(QUICK, &args), options)
                    .map(|call| (call, args, false)),
            );
            match random.u8(..50) {
                0 => _ = pair.node.reset(),
                1..5 if !calls.is_empty() => {
                    let index = calls.len() - 1 - random.usize(..calls.len().min(4));
                    calls[index].2 = true;
                    pair.engine.cancel(calls[index].0, pair.now);
                }
                _ => pair.pass(Duration::from_millis(random.u64(..60))),
            }
        }
        pair.pass(Duration::from_secs(120));
        for (call, args, was_cancelled) in calls {
            let runs = pair.ran.iter().filter(|ran| **ran == args).count();
            let (kind, allowed) = match pair.finished.remove(&call) {
                Some(Ok(reply)) if reply == Done::Body(args) => (0, 1..=1),
                Some(Err(Error::NeverSent(_))) => (1, 0..=0),
                Some(Err(Error::Refused(_))) => (2, 0..=0),
                Some(Err(Error::Unknown(_))) => (3, 0..=1),
                None if was_cancelled => (3, 0..=1),
                other => panic!("seed {seed}: {other:?}"),
            };
            assert!(
                allowed.contains(&runs),
                "seed {seed}: outcome {kind} after {runs} runs"
            );
            outcomes[kind] += 1;
        }
        assert_eq!(
            (pair.finished.len(), pair.memory.spare()),
            (0, 3),
            "seed {seed}"
        );
    }
    assert!(
        outcomes[0] > 6000 && outcomes.iter().all(|count| *count > 100),
        "{outcomes:?}"
    );
}
