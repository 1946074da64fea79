//! The demonstration as a browser, a Python script and OpenAPI tools see it.

use crate::support::*;
use std::process::Command;

/// Returns what the script has printed.
fn run_against_demo(program: &str, script: &str) -> String {
    let lab = Lab::new();
    let demo = Service::of(lab.start(&format!("demo --http 0 --token {TOKEN}")));
    let mut command = Command::new(program);
    command
        .arg(format!("{REPOSITORY}/{script}"))
        .arg(format!("{}/", demo.url))
        .arg(TOKEN)
        .arg(demo.process.pid().as_raw_nonzero().to_string())
        .env("BITBUS_TOKEN", TOKEN);
    output_of(&mut command)
}

#[test]
#[ignore = "needs chromium, node and `npm install --prefix bitbus-service`"]
fn an_operator_uses_the_page() {
    run_against_demo("node", "bitbus-service/tests/browser/page.js");
}

#[test]
#[ignore = "needs python3"]
fn the_python_example_runs_an_experiment() {
    let printed = run_against_demo("python3", "examples/experiment.py");
    assert_eq!(
        printed
            .lines()
            .map(|line| line.split(',').next().unwrap())
            .collect::<Vec<_>>(),
        ["setpoint", "4.0", "8.0", "12.0"]
    );
}

#[test]
#[ignore = "needs openapi-spec-validator and schemathesis in target/python"]
fn the_api_description_is_valid_and_true() {
    let lab = Lab::new();
    let demo = Service::of(lab.start("demo --http 0"));
    lab.write("openapi.json", demo.get("/api/openapi.json").to_string());
    // 503 and 504 are outcomes. A schema cannot say which texts are times, names or addresses.
    let checks = "[checks]\nnot_a_server_error.expected-statuses = ['2xx', '4xx', 503, 504]\n\
                  positive_data_acceptance.enabled = false";
    lab.write("schemathesis.toml", checks);
    // The events never end, and a watch lasts as long as it is asked to.
    let fuzz = "--exclude-path /api/events --exclude-path-regex watch --max-examples 20 --seed 1";
    lab.tool(python_tool("openapi-spec-validator"), "openapi.json");
    let arguments = format!("run openapi.json --url {} {fuzz}", demo.url);
    lab.tool(python_tool("schemathesis"), &arguments);
}

/// Each demo binds the default port or a free one, and the test goes only where a demo says it is.
#[test]
fn a_second_demo_takes_a_free_port() {
    let labs = [Lab::new(), Lab::new()];
    let [first, second] = labs.each_ref().map(|lab| Service::of(lab.start("demo")));
    assert!(first.url != second.url && second.url.starts_with("http://127.0.0.1:"));
    assert_eq!(second.list("/api/stations").len(), 10);
}
