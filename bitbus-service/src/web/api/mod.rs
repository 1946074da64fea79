//! The routes. Each is registered together with its description, so the two cannot differ.

mod admin;
mod alarms;
mod files;
mod history;
mod lines;
mod params;
mod points;
mod query_keys;
mod stations;
mod watches;

use super::response::Json;
use super::state::AppState;
use super::{events, idempotency, metrics};
use crate::problem::Problem;
use crate::report::EventReport;
use axum::routing::get;
use axum::{Router, middleware};
use serde_json::{Value, json};
use std::sync::Arc;
use utoipa::OpenApi;
use utoipa_axum::{router::OpenApiRouter, routes};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "bitbus",
        description = "A failure is a Problem, whose outcome says what became of the work: never_sent (4xx or 503) is \
            safe to repeat, refused (404 or 422) came from the station, and unknown (504) ran once or not at all."
    ),
    components(schemas(Problem, EventReport))
)]
struct Description;

pub fn router(service: &Arc<AppState>) -> Router<Arc<AppState>> {
    let (router, description) = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(lines::lines))
        .routes(routes!(lines::frames))
        .routes(routes!(lines::faults))
        .routes(routes!(lines::scan))
        .routes(routes!(stations::stations))
        .routes(routes!(stations::station))
        .routes(routes!(stations::commands, stations::command))
        .routes(routes!(stations::call))
        .routes(routes!(stations::reset))
        .routes(routes!(stations::message))
        .routes(routes!(stations::rac))
        .routes(routes!(stations::read_clock, stations::set_clock))
        .routes(routes!(stations::group))
        .routes(routes!(points::points))
        .routes(routes!(alarms::alarms))
        .routes(routes!(alarms::log))
        .routes(routes!(alarms::acknowledge_many))
        .routes(routes!(alarms::acknowledge))
        .routes(routes!(alarms::shelve))
        .routes(routes!(alarms::unshelve))
        .routes(routes!(admin::test_notices))
        .routes(routes!(admin::reload))
        .routes(routes!(points::read_points))
        .routes(routes!(points::read_point, points::write_point))
        .routes(routes!(points::read_address, points::write_address))
        .routes(routes!(points::clear_extremes))
        .routes(routes!(points::watch))
        .routes(routes!(files::list_files))
        .routes(routes!(
            files::get_file,
            files::put_file,
            files::remove_file
        ))
        .routes(routes!(files::transfers))
        .routes(routes!(files::archive))
        .routes(routes!(files::get_record))
        .routes(routes!(files::records))
        .routes(routes!(files::purge))
        .routes(routes!(history::history))
        .routes(routes!(history::curves))
        .routes(routes!(history::series))
        .routes(routes!(history::alarm_history))
        .routes(routes!(history::settings))
        .routes(routes!(history::outlook))
        .routes(routes!(watches::watch_and_store))
        .routes(routes!(events::events))
        .routes(routes!(metrics::metrics))
        .split_for_parts();
    let description = complete(json!(description));
    let shared = Arc::new(description.clone());
    let once = middleware::from_fn_with_state(
        (service.clone(), shared.clone()),
        idempotency::at_most_once,
    );
    let check_keys = middleware::from_fn_with_state(shared, query_keys::check);
    router
        .route_layer(once)
        .route_layer(check_keys)
        .route("/api/openapi.json", get(async || Json(description)))
}

/// Adds what all routes share, and writes axum's wildcards as OpenAPI's parameters.
fn complete(mut description: Value) -> Value {
    let failure = json!({ "description": "A failure", "content": { "application/json": { "schema": { "$ref": "#/components/schemas/Problem" } } } });
    let key = json!({
        "name": idempotency::HEADER, "in": "header", "required": false,
        "schema": { "type": "string", "minLength": 1, "maxLength": idempotency::MAX_KEY_LENGTH },
        "description": "Sent again with this key within a day, the request is answered but not run",
    });
    // A whole number is both an integer and a number, so it fits more than one of the arms.
    if let Some(plain) = description["components"]["schemas"]["Plain"].as_object_mut() {
        plain
            .remove("oneOf")
            .map(|arms| plain.insert("anyOf".to_owned(), arms));
    }
    let Value::Object(paths) = description["paths"].take() else {
        return description;
    };
    for (path, mut methods) in paths {
        for (method, route) in methods.as_object_mut().into_iter().flatten() {
            let description = &mut route["responses"]["200"]["description"];
            if description.as_str().is_none_or(str::is_empty) {
                *description = "It was done".into();
            }
            route["responses"]["default"] = failure.clone();
            // A file is too large to compare, and to put it twice does no harm.
            if method != "get"
                && route["requestBody"]["content"]["application/octet-stream"].is_null()
            {
                let parameters = route["parameters"].as_array().into_iter().flatten();
                route["parameters"] = parameters.chain([&key]).cloned().collect();
            }
        }
        description["paths"][path.replace("{*", "{")] = methods;
    }
    description["components"]["securitySchemes"] =
        json!({ "token": { "type": "http", "scheme": "bearer" } });
    description["security"] = json!([{}, { "token": [] }]);
    description
}
