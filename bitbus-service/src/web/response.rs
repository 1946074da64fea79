//! Results and failures as JSON.

use crate::problem::{Outcome, Problem};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bitbus::Failure;
use serde::Serialize;

/// An answer as JSON.
///
/// axum has one too, but with another writer than the event stream's. With that one, each report
/// would have its serializer compiled twice.
pub struct Json<T>(pub T);

pub type JsonResult<T> = Result<Json<T>, Problem>;

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        json_response(serde_json::to_vec(&self.0))
    }
}

fn json_response(json: serde_json::Result<Vec<u8>>) -> Response {
    match json {
        Ok(json) => ([(header::CONTENT_TYPE, "application/json")], json).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = status_of(&self);
        let mut response = Json(&self).into_response();
        *response.status_mut() = status;
        if status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        // The audit log, the idempotency keys and the local API read it from here.
        response.extensions_mut().insert(self);
        response
    }
}

fn status_of(problem: &Problem) -> StatusCode {
    if let Some(status) = problem.status {
        return status;
    }
    match (problem.outcome, problem.result) {
        (Outcome::Refused, Some(Failure::NOT_FOUND | Failure::NO_SUCH_POINT)) => {
            StatusCode::NOT_FOUND
        }
        (Outcome::Refused, _) => StatusCode::UNPROCESSABLE_ENTITY,
        (Outcome::NeverSent, _) => StatusCode::SERVICE_UNAVAILABLE,
        (Outcome::Unknown, _) => StatusCode::GATEWAY_TIMEOUT,
        (Outcome::Failed, _) => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
