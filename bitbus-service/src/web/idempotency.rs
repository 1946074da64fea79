//! `Idempotency-Key`: a request that is sent again with the same key is answered, and not run.
//!
//! A client whose connection failed cannot know whether its command ran. With a key, it can simply
//! send the request again. What then happens depends on the key's state:
//!
//! | The key is | The request |
//! | --- | --- |
//! | unknown | runs, once the key is on the disk |
//! | in use by the same request, still running | waits for that one's answer |
//! | in use by the same request, answered | gets that answer again |
//! | in use by the same request, its answer lost | fails with the outcome unknown |
//! | in use by another request | is refused |
//!
//! A key is forgotten after a day, or at once if its request was never sent, since that is safe to
//! repeat. An answer is lost at a restart, or when newer ones need its room.
//!
//! This file is the middleware, and `keys.rs` is the table of keys and its file.

use super::audit::Audit;
use super::keys::{Answer, AnswerReceiver, AnswerSender, Claim, Hash};
use super::state::{AppState, Shared};
use super::{extract, openapi};
use crate::problem::{Outcome, Problem};
use crate::runtime::run_to_end;
use axum::body::Body;
use axum::extract::{MatchedPath, Request, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bitbus::alarms::Subject;
use bitbus::monitor::{AlarmKind, Level};
use sha2::{Digest, Sha256};
use std::sync::Arc;
use tokio::runtime::Handle;

pub const HEADER: &str = "Idempotency-Key";
pub const MAX_KEY_LENGTH: usize = 255;

pub async fn at_most_once(
    State(service): Shared,
    path: MatchedPath,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let takes_key = openapi::parameters(&path, request.method(), "header")
        .is_some_and(|names| names.contains(&HEADER));
    let key = match request.headers().get(HEADER) {
        Some(key) if takes_key => key,
        _ => return Ok(next.run(request).await),
    };
    if !(1..=MAX_KEY_LENGTH).contains(&key.len()) {
        return Err(Problem::bad_request(format!(
            "an {HEADER} has 1 to {MAX_KEY_LENGTH} characters: use a random UUID"
        )));
    }
    let key = hash(&[key.as_bytes()]);

    let (head, body) = request.into_parts();
    let body = extract::body_bytes(Request::from_parts(head.clone(), body)).await?;
    match service.keys.claim(key, request_hash(&head, &body)) {
        Claim::First(answer) => {
            let request = Request::from_parts(head, Body::from(body));
            let work = run_first(service, key, request, next, answer);
            // It goes on if the client leaves, so that the client's next try finds its answer.
            let response = run_to_end(&Handle::current(), work).await;
            response.map_err(|error| Problem::new(Outcome::Unknown, error))
        }
        Claim::Again(answer) => {
            if let Some(audit) = head.extensions.get::<Audit>() {
                audit.log(&"its key is known, so it is not run again");
            }
            replay(answer).await
        }
        Claim::OtherRequest => Err(Problem::rejected(
            StatusCode::CONFLICT,
            "this Idempotency-Key went with another request: use a new one for each",
        )),
        Claim::Full => Err(Problem::busy(
            "a million keys were used within a day: wait, or send fewer",
        )),
    }
}

/// The first bytes of the parts' SHA-256. These hashes are stored, so this must not change.
fn hash(parts: &[&[u8]]) -> Hash {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update(part);
        hasher.update([0]);
    }
    let mut first_bytes = [0; size_of::<Hash>()];
    first_bytes.copy_from_slice(&hasher.finalize()[..size_of::<Hash>()]);
    Hash::from_be_bytes(first_bytes)
}

/// The timeout is left out, since a second try may well be more patient.
fn request_hash(head: &Parts, body: &[u8]) -> Hash {
    let parameters = head.uri.query().unwrap_or_default().split('&');
    let parameters: Vec<&str> = parameters
        .filter(|parameter| !parameter.starts_with("timeout="))
        .collect();
    let target = format!(
        "{} {}?{}",
        head.method,
        head.uri.path(),
        parameters.join("&")
    );
    hash(&[target.as_bytes(), body])
}

async fn run_first(
    service: Arc<AppState>,
    key: Hash,
    request: Request,
    next: Next,
    answer: AnswerSender,
) -> Response {
    // The request runs even if its key cannot be saved: a full disk must not keep anyone from
    // switching a supply off.
    let subject = Subject::new(AlarmKind::DiskTrouble, "requests");
    match service.keys.save(key).await {
        Ok(()) => service.lab.board.clear(&subject),
        Err(failure) => {
            let reason = format!("{failure}, so a restart would forget idempotency keys");
            service.lab.board.raise(&subject, Level::Warning, &reason);
        }
    }

    let (head, body) = next.run(request).await.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX)
        .await
        .unwrap_or_default();
    let outcome = head
        .extensions
        .get::<Problem>()
        .map(|problem| problem.outcome);
    if outcome == Some(Outcome::NeverSent) {
        service.keys.free(key);
        // If this is not saved, a restart only errs on the safe side.
        let _ = service.keys.save(key).await;
    } else {
        service.keys.count_answer(key, body.len());
    }

    answer.send_replace(Some(Answer {
        status: head.status,
        body: body.clone(),
    }));
    Response::from_parts(head, Body::from(body))
}

async fn replay(answer: Option<AnswerReceiver>) -> Result<Response, Problem> {
    let Some(Answer { status, body }) = wait_for_answer(answer).await else {
        return Err(Problem::new(
            Outcome::Unknown,
            "outcome unknown: this request has come before and is not run again, but its answer is lost",
        ));
    };
    let headers = [
        ("content-type", "application/json"),
        ("idempotent-replayed", "true"),
    ];
    Ok((status, headers, body).into_response())
}

async fn wait_for_answer(receiver: Option<AnswerReceiver>) -> Option<Answer> {
    let mut receiver = receiver?;
    let answer = receiver.wait_for(Option::is_some).await.ok()?;
    answer.clone()
}
