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
    let gone: Vec<_> = old.difference(new).collect();
    assert!(gone.is_empty(), "{gone:#?}");
}

/// Each subcommand's flags and positional arguments, with their defaults and variables.
fn flags(lab: &Lab) -> Facts {
    let overview = lab.ok("--help");
    let (_, rest) = overview.split_once("Commands:\n").unwrap();
    let (list, _) = rest.split_once("\n\n").unwrap();
    let commands = list
        .lines()
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next());

    let mut facts = Facts::new();
    for command in commands.filter(|command| !["", "help"].contains(command)) {
        add_arguments(command, &lab.ok(&format!("{command} --help")), &mut facts);
    }
    facts
}

fn add_arguments(command: &str, help: &str, facts: &mut Facts) {
    // The one whose description is being read.
    let mut argument = String::new();
    for line in help.lines() {
        let text = line.trim_start();
        let indent = line.len() - text.len();
        if indent <= 6 && text.starts_with(['-', '<', '[']) {
            let heading = text.split("  ").next().unwrap();
            for word in heading.split([' ', ',']) {
                if word.starts_with('-') {
                    facts.insert(format!("{command} {word}"));
                }
            }
            argument = format!("{command} {}", heading.rsplit(", ").next().unwrap());
            facts.insert(argument.clone());
        }

        for (remark, _) in line.split('[').filter_map(|rest| rest.split_once(']')) {
            if remark.starts_with("default:") || remark.starts_with("env:") {
                facts.insert(format!("{argument} {remark}"));
            }
        }
    }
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
                let prose_keys = ["description", "summary", "operationId", "version"];
                let is_prose = value.is_string() && prose_keys.contains(&key.as_str());
                if !is_prose && key != "tags" {
                    // Whatever fits one of the arms fits any.
                    let key = key.replace("anyOf", "oneOf");
                    leaves(&format!("{path} {key}"), value, facts);
                }
            }
        }
        Value::Array(items) => {
            for item in items {
                let name = item["name"].as_str().unwrap_or("");
                leaves(&format!("{path}[{name}]"), item, facts);
            }
        }
        leaf => {
            facts.insert(format!("{} = {leaf}", path.trim_start()));
        }
    }
}

fn routes_and_metrics(lab: &Lab) -> Facts {
    let oven = Oven::start();
    let service = Service::start(lab, &oven.config(), "");
    service.wait_for_points(3);
    let mut facts = Facts::new();
    leaves("", &service.get("/api/openapi.json"), &mut facts);
    for line in service.metrics().lines() {
        if line.starts_with("# TYPE") {
            facts.insert(line.to_owned());
        } else if line.starts_with("bitbus_point_") || line.starts_with("bitbus_station_awake") {
            let (series, _value) = line.rsplit_once(' ').unwrap();
            facts.insert(series.to_owned());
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
