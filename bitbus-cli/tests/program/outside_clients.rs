//! The demonstration as a browser, a Python script and OpenAPI tools see it.

use crate::support::*;
use std::process::{Command, Output};

fn run_against_demo(program: &str, script: &str) -> Output {
    let lab = Lab::new();
    let demo = Service::of(lab.start(&format!("demo --http 0 --token {TOKEN}")));
    let mut command = Command::new(program);
    command
        .arg(format!("{}/../{script}", env!("CARGO_MANIFEST_DIR")))
        .env("BITBUS_TOKEN", TOKEN);
    let output = command
        .args([
            &format!("{}/", demo.url),
            TOKEN,
            &demo.process.pid().as_raw_nonzero().to_string(),
        ])
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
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
        printed
            .lines()
            .map(|line| line.split(',').next().unwrap())
            .collect::<Vec<_>>(),
        ["setpoint", "4.0", "8.0", "12.0"]
    );
}

#[test]
#[ignore = "needs openapi-spec-validator and schemathesis in target/python"]
fn the_api_s_description_is_valid_and_true() {
    let lab = Lab::new();
    let demo = Service::of(lab.start("demo --http 0"));
    lab.write("openapi.json", demo.get("/api/openapi.json").to_string());
    // 503 and 504 are outcomes. A schema cannot say which texts are times, names or addresses.
    let checks = "[checks]\nnot_a_server_error.expected-statuses = ['2xx', '4xx', 503, 504]\n\
                  positive_data_acceptance.enabled = false";
    lab.write("schemathesis.toml", checks);
    // The events never end, and a watch lasts as long as it is asked to.
    let fuzz = "--exclude-path /api/events --exclude-path-regex watch --max-examples 20 --seed 1";
    for (tool, arguments) in [
        ("openapi-spec-validator", "openapi.json".to_owned()),
        (
            "schemathesis",
            format!("run openapi.json --url {} {fuzz}", demo.url),
        ),
    ] {
        let program = python_tool(tool);
        let ran = lab
            .command(program, &arguments)
            .env("no_proxy", "*")
            .output()
            .unwrap();
        assert!(
            ran.status.success(),
            "{}",
            String::from_utf8_lossy(&[ran.stdout, ran.stderr].concat())
        );
    }
}

#[test]
fn a_second_demo_takes_a_free_port() {
    let labs = [Lab::new(), Lab::new()];
    let [first, second] = labs.each_ref().map(|lab| Service::of(lab.start("demo")));
    assert!(first.url != second.url && second.url.starts_with("http://127.0.0.1:"));
    assert_eq!(second.get("/api/stations").as_array().unwrap().len(), 10);
}
