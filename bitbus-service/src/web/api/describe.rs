//! Makes the OpenAPI description from the handlers, and checks `openapi.json` and the routes by it.

use super::{DELETE, GET, POST, PUT, routes};
use super::{admin, alarms, files, history, lines, points, stations, watches};
use crate::problem::Problem;
use crate::report::EventReport;
use crate::web::{events, idempotency, metrics, openapi};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use utoipa::OpenApi;

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/web/openapi.json");

#[derive(OpenApi)]
#[openapi(
    info(
        title = "bitbus",
        description = "A failure is a Problem, whose outcome says what became of the work: never_sent (4xx or 503) is \
            safe to repeat, refused (404 or 422) came from the station, and unknown (504) ran once or not at all."
    ),
    components(schemas(Problem, EventReport)),
    paths(
        lines::lines,
        lines::frames,
        lines::faults,
        lines::scan,
        stations::stations,
        stations::station,
        stations::commands,
        stations::command,
        stations::call,
        stations::reset,
        stations::message,
        stations::rac,
        stations::read_clock,
        stations::set_clock,
        stations::group,
        points::points,
        alarms::alarms,
        alarms::log,
        alarms::acknowledge_many,
        alarms::acknowledge,
        alarms::shelve,
        alarms::unshelve,
        admin::test_notices,
        admin::reload,
        points::read_points,
        points::read_point,
        points::write_point,
        points::read_address,
        points::write_address,
        points::clear_extremes,
        points::watch,
        files::list_files,
        files::get_file,
        files::put_file,
        files::remove_file,
        files::transfers,
        files::archive,
        files::get_record,
        files::records,
        files::purge,
        history::history,
        history::curves,
        history::series,
        history::alarm_history,
        history::settings,
        history::outlook,
        watches::watch_and_store,
        events::events,
        metrics::metrics,
    )
)]
struct Description;

fn describe() -> Value {
    let mut description = json!(Description::openapi());

    // A whole number is both an integer and a number, so it fits more than one of the arms.
    let scalar = description["components"]["schemas"]["Plain"]
        .as_object_mut()
        .unwrap();
    let arms = scalar.remove("oneOf").unwrap();
    scalar.insert("anyOf".to_owned(), arms);

    let Value::Object(paths) = description["paths"].take() else {
        panic!("utoipa found no paths");
    };
    for (path, mut operations) in paths {
        for (method, operation) in operations.as_object_mut().unwrap() {
            add_shared_parts(method, operation);
        }
        description["paths"][openapi::path_template(&path)] = operations;
    }

    description["components"]["securitySchemes"] =
        json!({ "token": { "type": "http", "scheme": "bearer" } });
    description["security"] = json!([{}, { "token": [] }]);
    description
}

/// Adds what every route has, so that no handler need state it.
fn add_shared_parts(method: &str, operation: &mut Value) {
    // utoipa tags each with the name of its module, which means nothing to a user.
    operation.as_object_mut().unwrap().remove("tags");

    let success = &mut operation["responses"]["200"]["description"];
    if success.as_str().is_none_or(str::is_empty) {
        *success = "It was done".into();
    }
    operation["responses"]["default"] = json!({
        "description": "A failure",
        "content": {
            "application/json": { "schema": { "$ref": "#/components/schemas/Problem" } },
        },
    });

    // A file is too large to compare, and to put it twice does no harm.
    let takes_a_file = operation
        .pointer("/requestBody/content/application~1octet-stream")
        .is_some();
    if method != "get" && !takes_a_file {
        let mut parameters = operation["parameters"]
            .as_array()
            .cloned()
            .unwrap_or_default();
        parameters.push(json!({
            "name": idempotency::HEADER,
            "in": "header",
            "required": false,
            "schema": { "type": "string", "minLength": 1, "maxLength": idempotency::MAX_KEY_LENGTH },
            "description": "Sent again with this key within a day, the request is answered but not run",
        }));
        operation["parameters"] = parameters.into();
    }
}

#[test]
fn the_stored_description_is_that_of_the_handlers() {
    let mut described = describe();
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        // The version is added as it is served, so that a release need not change the file.
        described["info"].as_object_mut().unwrap().remove("version");
        std::fs::write(FILE, format!("{described:#}\n")).unwrap();
        return;
    }
    assert!(
        described == *openapi::description(),
        "openapi.json is out of date: run this test with UPDATE_OPENAPI=1, and read the diff"
    );
}

#[test]
fn the_routes_are_exactly_those_described() {
    let mut described = BTreeSet::new();
    for (path, operations) in describe()["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let function = operation["operationId"].as_str().unwrap();
            described.insert(format!("{method} {path} {function}"));
        }
    }

    let method_names = [
        (GET, "get"),
        (POST, "post"),
        (PUT, "put"),
        (DELETE, "delete"),
    ];
    let mut routed = BTreeSet::new();
    for route in routes() {
        let (_, method) = method_names
            .iter()
            .find(|(filter, _)| *filter == route.method)
            .unwrap();
        let path = openapi::path_template(route.path);
        let (_module, function) = route.handler_name.rsplit_once("::").unwrap();
        routed.insert(format!("{method} {path} {function}"));
    }
    assert_eq!(routed, described);
}
