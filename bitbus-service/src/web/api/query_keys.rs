//! Refuses a query's unknown keys, since a mistyped filter would silently give everything.

use crate::problem::Problem;
use crate::web::extract::Query;
use crate::web::openapi;
use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::Response;
use serde_json::Value;
use std::sync::Arc;

pub async fn check(
    State(description): State<Arc<Value>>,
    path: MatchedPath,
    Query(given): Query<Vec<(String, String)>>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let Some(known) = openapi::parameters(&description, &path, request.method(), "query") else {
        return Ok(next.run(request).await);
    };
    // Clients add these two to every request: the second defeats caches.
    let is_unknown =
        |key: &&String| !known.contains(&key.as_str()) && !["timeout", "_"].contains(&key.as_str());
    match given.iter().map(|(key, _)| key).find(is_unknown) {
        Some(key) => Err(Problem::bad_request(format!(
            "this route has no parameter {key:?}: it takes {known:?}"
        ))),
        None => Ok(next.run(request).await),
    }
}
