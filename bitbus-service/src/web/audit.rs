//! Logs each request that changes something, with its client and its outcome.

use super::server::SocketAddrs;
use crate::problem::Problem;
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::Response;
use bitbus::printable;
use std::fmt::Display;
use std::net::IpAddr;

// A client chooses these texts, so it must not be able to fill the log with one.
const MAX_PATH_CHARACTERS: usize = 400;
const MAX_DETAIL_CHARACTERS: usize = 600;

/// The log of one request. Its handler may add to it, as with the value that it writes.
#[derive(Clone)]
pub struct Audit {
    /// The IP address that the request came from, behind any proxy.
    pub client: String,
    /// What each of its entries begins with: the sender, the method and the path.
    heading: String,
}

impl Audit {
    pub fn new(addrs: SocketAddrs, request: &Request) -> Self {
        let origin = forwarded_for(addrs, request);
        let client = origin.unwrap_or(addrs.client.ip().to_canonical());
        let sender = match origin {
            Some(origin) => format!("{origin} via {}", addrs.client),
            None => addrs.client.to_string(),
        };
        let path = shortened(request.uri().path(), MAX_PATH_CHARACTERS);
        Self {
            client: client.to_string(),
            heading: printable(&format!("{sender} {} {path}", request.method())),
        }
    }

    pub fn log(&self, detail: &dyn Display) {
        let detail = shortened(&detail.to_string(), MAX_DETAIL_CHARACTERS);
        tracing::info!("{}: {}", self.heading, printable(&detail));
    }
}

fn shortened(text: &str, max_characters: usize) -> String {
    text.chars().take(max_characters).collect()
}

/// Only a proxy on this computer is believed, and only the address that it added itself.
fn forwarded_for(addrs: SocketAddrs, request: &Request) -> Option<IpAddr> {
    if !addrs.client.ip().to_canonical().is_loopback() {
        return None;
    }
    let last_header = request
        .headers()
        .get_all("x-forwarded-for")
        .iter()
        .next_back()?;
    let last_address = last_header.to_str().ok()?.rsplit(',').next()?;
    last_address.trim().parse().ok()
}

/// Logs when it is dropped, so that a change is logged even if its client leaves before the end.
struct LastEntry {
    audit: Audit,
    outcome: String,
}

impl Drop for LastEntry {
    fn drop(&mut self) {
        self.audit.log(&self.outcome);
    }
}

/// Runs the request, with an [`Audit`] among its extensions, and logs how it ends.
pub async fn run_and_log(addrs: SocketAddrs, mut request: Request, next: Next) -> Response {
    let audit = Audit::new(addrs, &request);
    request.extensions_mut().insert(audit.clone());
    let mut last_entry = LastEntry {
        audit,
        outcome: "outcome unknown: the client left".to_owned(),
    };

    let response = next.run(request).await;
    last_entry.outcome = match response.extensions().get::<Problem>() {
        Some(problem) => problem.to_string(),
        None => response.status().to_string(),
    };
    response
}
