//! The API's OpenAPI description, and looking a request up in it.
//!
//! `openapi.json` is generated from the handlers: `api/mod.rs` says how. It is not only served. It
//! also decides which query parameters a route takes, and whether it takes an idempotency key.

use axum::extract::MatchedPath;
use axum::http::Method;
use serde_json::Value;
use std::sync::LazyLock;

static DESCRIPTION: LazyLock<Value> = LazyLock::new(|| {
    let json = include_bytes!("openapi.json");
    let mut description: Value = serde_json::from_slice(json).expect("a test has read this file");
    description["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    description
});

pub fn description() -> &'static Value {
    &DESCRIPTION
}

/// A path of axum's as OpenAPI writes it, which has no wildcards.
pub fn path_template(route_path: &str) -> String {
    route_path.replace("{*", "{")
}

/// The names of a route's parameters in one `place`, such as "query". `None` if there is no route.
pub fn parameters(path: &MatchedPath, method: &Method, place: &str) -> Option<Vec<&'static str>> {
    let operations = &description()["paths"][path_template(path.as_str())];
    let operation = operations.get(method.as_str().to_lowercase())?;
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let names = parameters
        .filter(|parameter| parameter["in"] == place)
        .filter_map(|parameter| parameter["name"].as_str());
    Some(names.collect())
}
