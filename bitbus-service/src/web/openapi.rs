//! Looks a request up in the API's description.

use axum::extract::MatchedPath;
use axum::http::Method;
use serde_json::Value;

/// The names of a route's parameters in one `place`, such as "query". `None` if there is no route.
pub fn parameters<'a>(
    description: &'a Value,
    path: &MatchedPath,
    method: &Method,
    place: &str,
) -> Option<Vec<&'a str>> {
    let operations = &description["paths"][path.as_str().replace("{*", "{")];
    let operation = operations.get(method.as_str().to_lowercase())?;
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let names = parameters
        .filter(|parameter| parameter["in"] == place)
        .filter_map(|parameter| parameter["name"].as_str());
    Some(names.collect())
}
