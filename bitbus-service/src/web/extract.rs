//! Reads a request's path, query and body. Unlike axum's own, these refuse with a `Problem`.

use crate::problem::Problem;
use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use std::time::Duration;
use tokio::time::timeout;

/// Holds the largest command as hex.
pub const MAX_JSON_BYTES: usize = 256 << 10;
/// How long a request's body may pause.
pub const BODY_TIMEOUT: Duration = Duration::from_secs(30);
/// Some Windows programs put it before the text that they send.
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The parameters in the route's path.
pub struct Path<T>(pub T);

/// The parameters in the query.
pub struct Query<T>(pub T);

/// The query's keys and values in order, for a key that may be repeated.
pub type QueryPairs = Vec<(String, String)>;

/// A JSON body, whatever content type it claims: `curl -d` claims a form.
pub struct Body<T>(pub T);

/// The same, where no body or `null` means `{}`.
pub struct OptionalBody<T>(pub T);

/// The values that a query gives for `key`.
pub fn values_of<'a>(pairs: &'a [(String, String)], key: &str) -> Vec<&'a str> {
    let matching = pairs.iter().filter(|(given, _)| given == key);
    matching.map(|(_, value)| value.as_str()).collect()
}

pub fn body_too_slow() -> Problem {
    Problem::rejected(
        StatusCode::REQUEST_TIMEOUT,
        "the body paused for 30 s: send it again",
    )
}

/// The whole body, within the limits of JSON.
pub async fn body_bytes(request: Request) -> Result<Bytes, Problem> {
    match timeout(BODY_TIMEOUT, Bytes::from_request(request, &())).await {
        Ok(Ok(bytes)) => Ok(bytes),
        Ok(Err(refusal)) => Err(Problem::rejected(
            refusal.status(),
            format!("{refusal}: JSON may have 256 KiB"),
        )),
        Err(_) => Err(body_too_slow()),
    }
}

fn without_byte_order_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes)
}

fn parse_json<T: DeserializeOwned>(json: &[u8]) -> Result<T, Problem> {
    serde_json::from_slice(json).map_err(bad_json)
}

fn bad_json(error: serde_json::Error) -> Problem {
    Problem::bad_request(format!("the JSON will not do: {error}"))
}

impl<T: DeserializeOwned, S: Sync + Send> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let bytes = body_bytes(request).await?;
        parse_json(without_byte_order_mark(&bytes)).map(Self)
    }
}

impl<T: DeserializeOwned, S: Sync + Send> FromRequest<S> for OptionalBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let bytes = body_bytes(request).await?;
        let json = without_byte_order_mark(&bytes);
        if !json.is_empty()
            && let Some(body) = parse_json::<Option<T>>(json)?
        {
            return Ok(Self(body));
        }
        parse_json(b"{}").map(Self)
    }
}

impl<T: DeserializeOwned + Send, S: Sync + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        match axum::extract::Path::from_request_parts(parts, state).await {
            Ok(axum::extract::Path(parameters)) => Ok(Self(parameters)),
            Err(refusal) => Err(Problem::bad_request(refusal.body_text())),
        }
    }
}

impl<T: DeserializeOwned, S: Sync + Send> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        match axum::extract::Query::try_from_uri(&parts.uri) {
            Ok(axum::extract::Query(parameters)) => Ok(Self(parameters)),
            Err(refusal) => Err(Problem::bad_request(refusal.body_text())),
        }
    }
}
