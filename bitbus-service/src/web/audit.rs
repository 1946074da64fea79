//! Logs each request that changes something, with its client and its outcome.

use super::server::SocketAddrs;
use crate::problem::Problem;
use axum::extract::Request;
use axum::middleware::Next;
use axum::response::Response;
use std::net::IpAddr;

/// What a handler adds to the log of a change, such as the value written.
#[derive(Clone)]
pub struct Audit {
    /// Where the request came from.
    pub client: String,
    heading: String,
}

impl Audit {
    pub fn new(addrs: SocketAddrs, request: &Request) -> Self {
        let path: String = request.uri().path().chars().take(400).collect();
        let (client, sender) = match forwarded_for(addrs, request) {
            Some(origin) => (origin.to_string(), format!("{origin} via {}", addrs.client)),
            None => (
                addrs.client.ip().to_canonical().to_string(),
                addrs.client.to_string(),
            ),
        };
        let heading = bitbus::printable(&format!("{sender} {} {path}", request.method()));
        Self { client, heading }
    }

    pub fn log(&self, detail: impl std::fmt::Display) {
        tracing::info!(
            "{}: {}",
            self.heading,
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

/// Only a proxy on this computer is believed, and only the address that it added itself.
fn forwarded_for(addrs: SocketAddrs, request: &Request) -> Option<IpAddr> {
    let header = request
        .headers()
        .get_all("x-forwarded-for")
        .iter()
        .next_back()?;
    let last = header.to_str().ok()?.rsplit(',').next()?.trim();
    last.parse()
        .ok()
        .filter(|_| addrs.client.ip().to_canonical().is_loopback())
}

pub async fn logged(addrs: SocketAddrs, mut request: Request, next: Next) -> Response {
    let audit = Audit::new(addrs, &request);
    request.extensions_mut().insert(audit.clone());
    let mut last_entry = LogOnDrop(audit, "outcome unknown: the client left".to_owned());
    let response = next.run(request).await;
    last_entry.1 = response
        .extensions()
        .get::<Problem>()
        .map_or_else(|| response.status().to_string(), Problem::to_string);
    response
}
