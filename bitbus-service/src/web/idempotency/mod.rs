//! `Idempotency-Key`: a request that is sent again with the same key is answered, and not run.

mod keys;

pub use keys::Keys;

use super::audit::Audit;
use super::state::AppState;
use super::{extract, openapi};
use crate::problem::{Outcome, Problem};
use axum::body::Body;
use axum::extract::{MatchedPath, Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use bitbus::alarms::Subject;
use bitbus::monitor::{AlarmKind, Level};
use keys::{Answer, Claim, Hash};
use serde_json::Value;
use sha2::{Digest, Sha256};
use std::sync::Arc;
use tokio::sync::watch;

pub const HEADER: &str = "Idempotency-Key";
pub const MAX_KEY: usize = 255;

fn hash(parts: &[&[u8]]) -> Hash {
    let digest = parts.iter().fold(Sha256::new(), |digest, part| {
        digest.chain_update(part).chain_update([0])
    });
    digest
        .finalize()
        .iter()
        .take(size_of::<Hash>())
        .fold(0, |hash, byte| hash << 8 | Hash::from(*byte))
}

pub async fn at_most_once(
    State((service, description)): State<(Arc<AppState>, Arc<Value>)>,
    path: MatchedPath,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let takes_one = openapi::parameters(&description, &path, request.method(), "header")
        .is_some_and(|names| names.contains(&HEADER));
    let Some(key) = request.headers().get(HEADER).filter(|_| takes_one) else {
        return Ok(next.run(request).await);
    };
    if !(1..=MAX_KEY).contains(&key.len()) {
        return Err(Problem::bad_request(
            "an Idempotency-Key has 1 to 255 characters: use a random UUID",
        ));
    }
    let (key, (head, body)) = (hash(&[key.as_bytes()]), request.into_parts());
    let body = extract::bytes(Request::from_parts(head.clone(), body)).await?;
    // A second try may well be more patient.
    let query = head
        .uri
        .query()
        .unwrap_or_default()
        .split('&')
        .filter(|it| !it.starts_with("timeout="));
    let target = format!(
        "{} {}?{}",
        head.method,
        head.uri.path(),
        query.collect::<Vec<_>>().join("&")
    );
    let same = hash(&[target.as_bytes(), &body]);
    match service.keys.claim(key, same) {
        Claim::First(answer) => {
            // It goes on if the client leaves, so that the client's next try finds its answer.
            let work = next.run(Request::from_parts(head, Body::from(body)));
            tokio::spawn(run(service, key, work, answer))
                .await
                .map_err(|it| Problem::new(Outcome::Unknown, it))
        }
        Claim::Again(answer) => {
            head.extensions
                .get::<Audit>()
                .inspect(|audit| audit.log("its key is known, so it is not run again"));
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

async fn run(
    service: Arc<AppState>,
    key: Hash,
    work: impl Future<Output = Response>,
    answer: watch::Sender<Option<Answer>>,
) -> Response {
    // A full disk must not keep anyone from switching a supply off.
    let subject = Subject::new(AlarmKind::DiskTrouble, "requests");
    match service.keys.save(key).await {
        Ok(()) => service.lab.board.clear(&subject),
        Err(problem) => {
            let reason = format!("{problem}, so a restart would forget idempotency keys");
            service.lab.board.raise(&subject, Level::Warning, &reason);
        }
    }
    let (head, body) = work.await.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX)
        .await
        .unwrap_or_default();
    if head
        .extensions
        .get::<Problem>()
        .is_some_and(|it| it.outcome == Outcome::NeverSent)
    {
        service.keys.free(key);
        let _ = service.keys.save(key).await;
    } else {
        service.keys.count_answer(key, body.len());
    }
    answer.send_replace(Some((head.status, body.clone())));
    Response::from_parts(head, Body::from(body))
}

async fn replay(answer: Option<watch::Receiver<Option<Answer>>>) -> Result<Response, Problem> {
    let answer = match answer {
        Some(mut answer) => answer
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|it| it.clone()),
        None => None,
    };
    let lost = "outcome unknown: this request has come before and is not run again, but its answer is lost";
    let (status, body) = answer.ok_or_else(|| Problem::new(Outcome::Unknown, lost))?;
    Ok((
        status,
        [
            ("content-type", "application/json"),
            ("idempotent-replayed", "true"),
        ],
        body,
    )
        .into_response())
}
