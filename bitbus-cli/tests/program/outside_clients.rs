//! The demonstration as a browser and a Python script see it.

use crate::support::*;
use std::process::{Command, Output};

fn run_against_demo(program: &str, script: &str) -> Output {
    let lab = Lab::new();
    let demo = Service::of(lab.start(&format!("demo --http 0 --token {TOKEN}")));
    let mut command = Command::new(program);
    command.arg(format!("{}/../{script}", env!("CARGO_MANIFEST_DIR"))).env("BITBUS_TOKEN", TOKEN);
    let output = command
        .args([&format!("{}/", demo.url), TOKEN, &demo.process.pid().as_raw_nonzero().to_string()])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output
}

#[test]
#[ignore = "needs chromium, node and `npm install --prefix bitbus-service`"]
fn an_operator_uses_the_page() {
    run_against_demo("node", "bitbus-service/tests/browser/page.js");
}

#[test]
#[ignore = "needs python3"]
fn the_python_example_runs_an_experiment() {
    let printed =
        String::from_utf8(run_against_demo("python3", "examples/experiment.py").stdout).unwrap();
    assert_eq!(
        printed.lines().map(|line| line.split(',').next().unwrap()).collect::<Vec<_>>(),
        ["setpoint", "4.0", "8.0", "12.0"]
    );
}

#[test]
fn a_second_demo_takes_a_free_port() {
    let labs = [Lab::new(), Lab::new()];
    let [first, second] = labs.each_ref().map(|lab| Service::of(lab.start("demo")));
    assert!(first.url != second.url && second.url.starts_with("http://127.0.0.1:"));
    assert_eq!(second.get("/api/stations").as_array().unwrap().len(), 10);
}
