//! Commands on a line where everything goes wrong.

use crate::pair::{Pair, Protocol, QUICK, command};
use bitbus_proto::master::{CallId, Done, Options};
use bitbus_proto::memory::{Memory, Pool};
use bitbus_proto::{Error, Priority};
use fastrand::Rng;
use std::time::Duration;

/// A command that the engine accepted.
struct Call {
    id: CallId,
    /// They begin with a serial number, so no two calls have the same.
    args: Vec<u8>,
    was_cancelled: bool,
}

/// How often each outcome was seen.
#[derive(Debug, Default)]
struct Outcomes {
    done: u32,
    never_sent: u32,
    refused: u32,
    unknown: u32,
}

/// Submits 200 commands, and between them resets the station, cancels a call or lets time pass.
fn submit_among_faults(pair: &mut Pair<'_>, random: &mut Rng) -> Vec<Call> {
    let mut calls = Vec::new();
    for number in 0..200_u16 {
        let mut args = number.to_le_bytes().to_vec();
        args.resize([2, 2, 30, 120][random.usize(..4)], 7);
        let mut options = Options::default();
        if random.u8(..4) == 0 {
            options.deadline = Some(pair.now + Duration::from_millis(random.u64(..200)));
        }
        options.priority = Priority::ALL[random.usize(..3)];
        if let Ok(id) = pair.submit(command(QUICK, &args), options) {
            calls.push(Call {
                id,
                args,
                was_cancelled: false,
            });
        }

        match random.u8(..50) {
            0 => _ = pair.node.reset(),
            1..5 if !calls.is_empty() => {
                let recent = calls.len() - 1 - random.usize(..calls.len().min(4));
                calls[recent].was_cancelled = true;
                pair.engine.cancel(calls[recent].id, pair.now);
            }
            _ => pair.pass(Duration::from_millis(random.u64(..60))),
        }
    }
    calls
}

/// Lost frames, resets, deadlines and cancelled calls, with more at once than the station can hold.
#[test]
fn whatever_happens_each_outcome_is_true_and_no_command_runs_twice() {
    let mut outcomes = Outcomes::default();
    for seed in 0..60 {
        let protocol = if seed % 2 == 0 {
            Protocol::Extended
        } else {
            Protocol::Plain
        };
        let pool = Pool::<3, 128>::new();
        let mut pair = Pair::new(pool.memory(), protocol);
        let mut random = Rng::with_seed(seed);
        let mut noise = random.fork();
        // One frame in twenty is lost.
        pair.wire = Box::new(move |_| noise.u8(..100) >= 5);

        let calls = submit_among_faults(&mut pair, &mut random);
        pair.pass(Duration::from_secs(120));

        for call in calls {
            let runs = pair.ran.iter().filter(|args| **args == call.args).count();
            let result = pair.finished.remove(&call.id);
            let (count, allowed_runs) = match &result {
                Some(Ok(Done::Body(body))) if *body == call.args => (&mut outcomes.done, 1..=1),
                Some(Err(Error::NeverSent(_))) => (&mut outcomes.never_sent, 0..=0),
                Some(Err(Error::Refused(_))) => (&mut outcomes.refused, 0..=0),
                Some(Err(Error::Unknown(_))) => (&mut outcomes.unknown, 0..=1),
                None if call.was_cancelled => (&mut outcomes.unknown, 0..=1),
                other => panic!("seed {seed}: {other:?}"),
            };
            assert!(
                allowed_runs.contains(&runs),
                "seed {seed}: {result:?} after {runs} runs"
            );
            *count += 1;
        }
        assert_eq!(pair.finished.len(), 0, "seed {seed}");
        assert_eq!(pair.memory.spare(), 3, "seed {seed}");
    }

    // Each outcome occurs often enough for the checks above to mean something.
    assert!(outcomes.done > 6000, "{outcomes:?}");
    for count in [outcomes.never_sent, outcomes.refused, outcomes.unknown] {
        assert!(count > 100, "{outcomes:?}");
    }
}
