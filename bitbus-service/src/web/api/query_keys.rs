//! Refuses a query's unknown keys, since a mistyped filter would silently give everything.

use crate::problem::Problem;
use crate::web::extract::{Query, QueryPairs};
use crate::web::openapi;
use axum::extract::{MatchedPath, Request};
use axum::middleware::Next;
use axum::response::Response;

/// Clients add these to every request. The second defeats caches.
const ALWAYS_ALLOWED: [&str; 2] = ["timeout", "_"];

pub async fn check(
    path: MatchedPath,
    Query(given): Query<QueryPairs>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let Some(known) = openapi::parameters(&path, request.method(), "query") else {
        return Ok(next.run(request).await);
    };
    for (key, _) in &given {
        let key = key.as_str();
        if !known.contains(&key) && !ALWAYS_ALLOWED.contains(&key) {
            return Err(Problem::bad_request(format!(
                "this route has no parameter {key:?}: it takes {known:?}"
            )));
        }
    }
    Ok(next.run(request).await)
}
