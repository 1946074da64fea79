//! Every failure leaves as a `Problem` in JSON.

use crate::problem::{Outcome, Problem};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bitbus::Failure;

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = self.status.unwrap_or(match (self.outcome, self.result) {
            (Outcome::Refused, Some(Failure::NOT_FOUND | Failure::NO_SUCH_POINT)) => {
                StatusCode::NOT_FOUND
            }
            (Outcome::Refused, _) => StatusCode::UNPROCESSABLE_ENTITY,
            (Outcome::NeverSent, _) => StatusCode::SERVICE_UNAVAILABLE,
            (Outcome::Unknown, _) => StatusCode::GATEWAY_TIMEOUT,
            (Outcome::Failed, _) => StatusCode::INTERNAL_SERVER_ERROR,
        });
        let mut response = (status, axum::Json(&self)).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response.extensions_mut().insert(self);
        response
    }
}

pub type JsonResult<T> = Result<axum::Json<T>, Problem>;
