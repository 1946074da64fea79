//! Logs each request that changes something, with its client and its outcome.

use super::server::SocketAddrs;
use crate::problem::Problem;
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::Response;

/// What a handler adds to the log of a change, such as the value written.
#[derive(Clone)]
pub struct Audit(String);

impl Audit {
    pub fn log(&self, detail: impl std::fmt::Display) {
        tracing::info!(
            "{}: {}",
            self.0,
            bitbus::printable(&detail.to_string().chars().take(600).collect::<String>())
        );
    }
}

/// Logs the end of a change, even if the client leaves before it.
struct LogOnDrop(Audit, String);

impl Drop for LogOnDrop {
    fn drop(&mut self) {
        self.0.log(&self.1);
    }
}

pub async fn logged(addrs: SocketAddrs, mut request: Request, next: Next) -> Response {
    let path: String = request.uri().path().chars().take(400).collect();
    let audit = Audit(bitbus::printable(&format!("{} {} {path}", addrs.client, request.method())));
    request.extensions_mut().insert(audit.clone());
    let mut last_entry = LogOnDrop(audit, "outcome unknown: the client left".to_owned());
    let response = next.run(request).await;
    last_entry.1 = response
        .extensions()
        .get::<Problem>()
        .map_or_else(|| response.status().to_string(), Problem::to_string);
    response
}
