//! Whatever a script could rely on in a release is still there: flags, routes, fields and metrics.

use super::old_and_new;
use crate::support::*;
use serde_json::Value;
use std::collections::BTreeSet;

type Facts = BTreeSet<String>;

#[track_caller]
fn assert_none_is_gone(old: &Facts, new: &Facts, sure_to_be_there: &[&str]) {
    for fact in sure_to_be_there {
        assert!(old.contains(*fact), "{fact} was not found in {old:#?}");
    }
    assert_eq!(old.difference(new).collect::<Vec<_>>(), [""; 0]);
}

/// Each subcommand's flags and positional arguments, with their defaults and variables.
fn flags(lab: &Lab) -> Facts {
    let overview = lab.ok("--help");
    let commands = overview
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .split("\n\n")
        .next()
        .unwrap();
    let commands = commands
        .lines()
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let mut facts = Facts::new();
    for command in commands.filter(|command| !["", "help"].contains(command)) {
        let mut argument = String::new();
        for line in lab.ok(&format!("{command} --help")).lines() {
            let is_heading = line.len() - line.trim_start().len() <= 6;
            if is_heading && line.trim_start().starts_with(['-', '<', '[']) {
                let heading = line.trim_start().split("  ").next().unwrap();
                for word in heading
                    .split([' ', ','])
                    .filter(|word| word.starts_with('-'))
                {
                    facts.insert(format!("{command} {word}"));
                }
                argument = format!("{command} {}", heading.rsplit(", ").next().unwrap());
                facts.insert(argument.clone());
            }
            for remark in line.split('[').filter_map(|rest| rest.split_once(']')) {
                if remark.0.starts_with("default:") || remark.0.starts_with("env:") {
                    facts.insert(format!("{argument} {}", remark.0));
                }
            }
        }
    }
    facts
}

#[test]
#[ignore = "needs a released program"]
fn every_released_flag_remains() {
    let (old, new) = old_and_new();
    let known = [
        "station --read-only",
        "cmd -v",
        "purge --dir <DIR> default: .",
        "get <NAME>",
    ];
    assert_none_is_gone(&flags(&old), &flags(&new), &known);
}

/// Every leaf of an OpenAPI description but its prose, as a path. Lists count as sets.
fn leaves(path: &str, value: &Value, facts: &mut Facts) {
    match value {
        Value::Object(fields) => {
            for (key, value) in fields {
                let is_prose = ["description", "summary", "operationId", "version"];
                if !(value.is_string() && is_prose.contains(&key.as_str())) && key != "tags" {
                    // Whatever fits one of the arms fits any.
                    leaves(
                        &format!("{path} {}", key.replace("anyOf", "oneOf")),
                        value,
                        facts,
                    );
                }
            }
        }
        Value::Array(items) => {
            for item in items {
                leaves(
                    &format!("{path}[{}]", item["name"].as_str().unwrap_or("")),
                    item,
                    facts,
                );
            }
        }
        leaf => drop(facts.insert(format!("{} = {leaf}", path.trim_start()))),
    }
}

fn routes_and_metrics(lab: &Lab) -> Facts {
    let instrument = Instrument::start();
    let service = Service::start(lab, &instrument.config(), "");
    service.wait_for_points(3);
    let mut facts = Facts::new();
    leaves("", &service.get("/api/openapi.json"), &mut facts);
    let metrics = String::from_utf8(service.raw("GET /metrics", "", b"").2).unwrap();
    for line in metrics.lines() {
        if line.starts_with("# TYPE") {
            facts.insert(line.to_owned());
        } else if line.starts_with("bitbus_point_") || line.starts_with("bitbus_station_awake") {
            facts.insert(line.rsplit_once(' ').unwrap().0.to_owned());
        }
    }
    facts
}

#[test]
#[ignore = "needs a released program"]
fn every_released_route_field_and_metric_remains() {
    let (old, new) = old_and_new();
    let known = [
        r#"paths /api/stations/{station}/purge post parameters[timeout] in = "query""#,
        r#"components schemas Purged properties kept items type = "string""#,
        "# TYPE bitbus_station_records_total counter",
        r#"bitbus_station_awake{line="main",station="7"}"#,
    ];
    assert_none_is_gone(&routes_and_metrics(&old), &routes_and_metrics(&new), &known);
}
