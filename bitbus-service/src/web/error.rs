//! Every failure leaves as a `Problem` in JSON.

use crate::outcome::{Outcome, Problem};
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bitbus::Failure;
use serde::de::DeserializeOwned;
use std::time::Duration;

/// How long a request's body may pause.
pub const BODY_TIMEOUT: Duration = Duration::from_secs(30);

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

/// Lets `?` take any error in a handler.
pub struct ApiError(Problem);

impl<E: Into<anyhow::Error>> From<E> for ApiError {
    fn from(error: E) -> Self {
        Self(Problem::of(&error.into()))
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        self.0.into_response()
    }
}

pub type Answer<T> = Result<axum::Json<T>, ApiError>;

pub fn too_slow() -> Problem {
    Problem::rejected(StatusCode::REQUEST_TIMEOUT, "the body paused for 30 s: send it again")
}

/// A JSON body, whatever content type it claims: `curl -d` claims a form.
pub struct Body<T>(pub T);

impl<T: DeserializeOwned, S: Sync + Send> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let bytes =
            tokio::time::timeout(BODY_TIMEOUT, axum::body::Bytes::from_request(request, state))
                .await
                .map_err(|_| too_slow())?;
        let bytes = bytes.map_err(|refusal| {
            Problem::rejected(refusal.status(), format!("{refusal}: JSON may have 256 KiB"))
        })?;
        let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        serde_json::from_slice(json)
            .map(Self)
            .map_err(|error| Problem::bad_request(format!("the JSON will not do: {error}")))
    }
}

macro_rules! checked_extractor {
    ($($name:ident),*) => {$(
        /// axum's extractor of this name, with its refusal as a `Problem`.
        pub struct $name<T>(pub T);

        impl<T: DeserializeOwned + Send, S: Sync + Send> FromRequestParts<S> for $name<T> {
            type Rejection = Problem;

            async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
                let extracted = axum::extract::$name::from_request_parts(parts, state).await;
                extracted.map(|it| Self(it.0)).map_err(|refusal| Problem::bad_request(refusal.body_text()))
            }
        }
    )*};
}

checked_extractor!(Path, Query);
