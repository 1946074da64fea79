//! axum's extractors, made to refuse with a `Problem`.

use crate::problem::Problem;
use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use std::time::Duration;

/// How long a request's body may pause.
pub const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub fn too_slow() -> Problem {
    Problem::rejected(
        StatusCode::REQUEST_TIMEOUT,
        "the body paused for 30 s: send it again",
    )
}

/// A JSON body, whatever content type it claims: `curl -d` claims a form.
pub struct Body<T>(pub T);

/// The same, where no body or `null` means `{}`.
pub struct OptionalBody<T>(pub T);

pub async fn bytes(request: Request) -> Result<Bytes, Problem> {
    let bytes = tokio::time::timeout(BODY_TIMEOUT, Bytes::from_request(request, &())).await;
    bytes.map_err(|_| too_slow())?.map_err(|refusal| {
        Problem::rejected(
            refusal.status(),
            format!("{refusal}: JSON may have 256 KiB"),
        )
    })
}

async fn json<T: DeserializeOwned>(request: Request, if_empty: &[u8]) -> Result<T, Problem> {
    let bytes = bytes(request).await?;
    let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    serde_json::from_slice(if json.is_empty() { if_empty } else { json })
        .map_err(|error| Problem::bad_request(format!("the JSON will not do: {error}")))
}

impl<T: DeserializeOwned, S: Sync + Send> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        json(request, b"").await.map(Self)
    }
}

impl<T: DeserializeOwned, S: Sync + Send> FromRequest<S> for OptionalBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        match json(request, b"null").await? {
            Some(body) => Ok(Self(body)),
            None => serde_json::from_str("{}")
                .map(Self)
                .map_err(Problem::bad_request),
        }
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
