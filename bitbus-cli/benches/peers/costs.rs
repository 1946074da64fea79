//! What one command costs both ends together, as callgrind counts it.

use crate::commands::{Load, STACKS, Stack, Transport, measure};
use crate::row;
use std::process::{Command, Stdio};

/// Makes this program run one stack and exit. Its value is the stack's place and a count of calls.
pub const ONE_RUN: &str = "BITBUS_BENCH_COMMANDS";
/// The difference between a run of each length leaves out the start and the end.
const CALLS: [usize; 2] = [2000, 6000];

const COSTS: [&str; 5] = [
    "Instructions outside the kernel",
    "System calls",
    "Allocations",
    "Task wake-ups",
    "Clock readings",
];

pub fn run() {
    let [inline, spawned, modbus] = STACKS.map(|stack| {
        let [few, many] = CALLS.map(|calls| count(stack, calls));
        std::array::from_fn::<_, 5, _>(|it| (many[it] - few[it]) / (CALLS[1] - CALLS[0]) as f64)
    });
    for (index, cost) in COSTS.into_iter().enumerate() {
        let (inline, spawned, modbus) = (inline[index], spawned[index], modbus[index]);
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

fn count(stack: Stack, calls: usize) -> [f64; 5] {
    let profile = tempfile::NamedTempFile::new().unwrap();
    let status = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--collect-systime=yes",
            "--compress-strings=no",
        ])
        .arg(format!("--callgrind-out-file={}", profile.path().display()))
        .arg(std::env::current_exe().unwrap())
        .env(
            ONE_RUN,
            format!(
                "{} {calls}",
                STACKS.iter().position(|it| *it == stack).unwrap()
            ),
        )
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
    let calls_of = |names: &[&str]| {
        let pairs = profile.lines().zip(profile.lines().skip(1));
        let counts = pairs.filter_map(|(callee, calls)| {
            let callee = callee.strip_prefix("cfn=")?.split(['@', '\'']).next()?;
            let count = calls.strip_prefix("calls=")?.split(' ').next()?;
            names
                .contains(&callee)
                .then(|| count.parse::<f64>().unwrap())
        });
        Some(counts.sum::<f64>())
            .filter(|sum| *sum > 0.0)
            .expect("a counted function was renamed")
    };
    let allocations = calls_of(&["malloc", "calloc", "realloc", "posix_memalign"]);
    let (wake_ups, readings) = (
        calls_of(&["tokio::runtime::task::raw::poll"]),
        calls_of(&["clock_gettime"]),
    );
    // valgrind reads the clock by a system call, where Linux itself needs none.
    [
        totals[0],
        totals[1] - readings,
        allocations,
        wake_ups,
        readings,
    ]
}
