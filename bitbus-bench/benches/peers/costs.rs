//! What one command costs both ends together, as callgrind counts it.

use crate::commands::{Load, STACKS, Stack, Transport, measure};
use crate::row;
use std::process::{Command, Stdio};

/// Makes this program run one stack and exit. Its value is the stack's place and a count of calls.
pub const ONE_RUN: &str = "BITBUS_BENCH_COMMANDS";
/// The difference between a run of each length leaves out the start and the end.
const FEW_CALLS: usize = 2000;
const MANY_CALLS: usize = 6000;

const COSTS: [&str; 5] = [
    "Instructions outside the kernel",
    "System calls",
    "Allocations",
    "Task wake-ups",
    "Clock readings",
];

pub fn run() {
    let [inline, spawned, modbus] = STACKS.map(costs_of_one_call);
    for (index, cost) in COSTS.into_iter().enumerate() {
        let inline = inline[index];
        let spawned = spawned[index];
        let modbus = modbus[index];
        row(
            &format!("{cost} for a command, one caller, TCP"),
            &format!("inline **{inline:.0}**, a task each {spawned:.0}"),
            &format!("tokio-modbus {modbus:.0}"),
        );
    }
}

pub fn run_one(run: &str) {
    let (stack, calls) = run.split_once(' ').unwrap();
    let load = Load {
        transport: Transport::Tcp,
        callers: 1,
        calls: calls.parse().unwrap(),
    };
    measure(STACKS[stack.parse::<usize>().unwrap()], load);
}

fn costs_of_one_call(stack: Stack) -> [f64; 5] {
    let few = count(stack, FEW_CALLS);
    let many = count(stack, MANY_CALLS);
    std::array::from_fn(|index| (many[index] - few[index]) / (MANY_CALLS - FEW_CALLS) as f64)
}

/// The totals of a run, in the order of [`COSTS`].
fn count(stack: Stack, calls: usize) -> [f64; 5] {
    let stack_index = STACKS.iter().position(|other| *other == stack).unwrap();
    let profile = tempfile::NamedTempFile::new().unwrap();
    let status = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--collect-systime=yes",
            "--compress-strings=no",
        ])
        .arg(format!("--callgrind-out-file={}", profile.path().display()))
        .arg(std::env::current_exe().unwrap())
        .env(ONE_RUN, format!("{stack_index} {calls}"))
        .stderr(Stdio::null())
        .status();
    assert!(
        status.expect("this group needs valgrind").success(),
        "{stack:?} failed"
    );

    let profile = std::fs::read_to_string(profile.path()).unwrap();
    let totals = profile
        .lines()
        .find_map(|line| line.strip_prefix("totals: "))
        .unwrap();
    let totals: Vec<f64> = totals
        .split(' ')
        .map(|number| number.parse().unwrap())
        .collect();
    let instructions = totals[0];
    let allocations = calls_of(&profile, &["malloc", "calloc", "realloc", "posix_memalign"]);
    let wake_ups = calls_of(&profile, &["tokio::runtime::task::raw::poll"]);
    let readings = calls_of(&profile, &["clock_gettime"]);
    // valgrind reads the clock by a system call, where Linux itself needs none.
    let system_calls = totals[1] - readings;
    [instructions, system_calls, allocations, wake_ups, readings]
}

/// In a profile, a line `cfn=NAME` is followed by `calls=COUNT ...`.
fn calls_of(profile: &str, functions: &[&str]) -> f64 {
    let mut total = 0.0;
    for (line, next) in profile.lines().zip(profile.lines().skip(1)) {
        if let Some(callee) = line.strip_prefix("cfn=")
            && let Some(calls) = next.strip_prefix("calls=")
            && functions.contains(&callee.split(['@', '\'']).next().unwrap())
        {
            total += calls.split(' ').next().unwrap().parse::<f64>().unwrap();
        }
    }
    assert!(total > 0.0, "a counted function was renamed");
    total
}
