//! How this program makes HTTP requests: once each, and only to where it was told.

use crate::config::Url;
use bitbus::printable;
use std::io::Read;
use std::net::IpAddr;
use std::time::Duration;
use ureq::Agent;
use ureq::config::ConfigBuilder;
use ureq::http::{HeaderMap, Method, Request};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::typestate::AgentScope;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// Bytes of a receiver's or a program's complaint that are kept.
pub const MAX_COMPLAINT: usize = 300;

/// The settings of every HTTP client in the program: the system's certificates, and no redirects.
pub fn agent_config() -> ConfigBuilder<AgentScope> {
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(crate::outbound_tls::provider());
    Agent::config_builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        .max_redirects(0)
        .max_idle_connections(0)
        .timeout_connect(Some(Duration::from_secs(5)))
}

/// A POST, or with no body a GET. The environment's proxy is used, except for this computer. A
/// failure's words never hold the URL's path, which may be secret.
pub async fn request(url: &Url, headers: HeaderMap, body: Option<String>) -> Result<(), String> {
    let (uri, host) = (url.0.clone(), url.host().to_owned());
    let is_local = host == "localhost"
        || host
            .trim_matches(['[', ']'])
            .parse()
            .is_ok_and(|it: IpAddr| it.is_loopback());
    // A receiver may quote the request in its complaint.
    let texts = headers
        .values()
        .filter_map(|it| it.to_str().ok())
        .chain(uri.path_and_query().map(|it| it.as_str()));
    let words = texts.flat_map(|text| text.split(['/', '?', '&', '=', ' ']));
    let secrets: Vec<String> = words
        .filter(|word| word.len() >= 6)
        .map(str::to_owned)
        .collect();
    let send = move || {
        let config = agent_config().timeout_global(Some(REQUEST_TIMEOUT));
        let agent: Agent = if is_local { config.proxy(None) } else { config }
            .build()
            .into();
        let mut request = Request::new(());
        (*request.uri_mut(), *request.headers_mut()) = (uri, headers);
        let response = match body {
            None => agent.run(request),
            Some(body) => {
                *request.method_mut() = Method::POST;
                agent.run(request.map(|()| body))
            }
        };
        let response = response.map_err(|error| match error {
            ureq::Error::Timeout(_) => format!("{host} did not answer in time"),
            error => format!("{host} cannot be reached ({error})"),
        })?;
        let (status, mut complaint) = (response.status(), Vec::new());
        if status.is_success() {
            return Ok(());
        } else if status.is_redirection() {
            return Err(format!(
                "{host} answered {status}: write the URL that it redirects to"
            ));
        }
        let is_page = response.body().mime_type() == Some("text/html");
        let room = if is_page { 0 } else { MAX_COMPLAINT as u64 };
        let _ = response
            .into_body()
            .into_reader()
            .take(room)
            .read_to_end(&mut complaint);
        let complaint = String::from_utf8_lossy(&complaint).into_owned();
        let complaint = secrets
            .iter()
            .fold(complaint, |text, secret| text.replace(secret, "…"));
        Err(quoting(
            format!("{host} answered {status}"),
            complaint.as_bytes(),
        ))
    };
    tokio::task::spawn_blocking(send)
        .await
        .unwrap_or_else(|error| Err(error.to_string()))
}

/// A failure, with the words of whoever caused it on the same line.
pub fn quoting(failure: String, complaint: &[u8]) -> String {
    let words = String::from_utf8_lossy(complaint)
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    if words.is_empty() {
        failure
    } else {
        format!("{failure}: {}", printable(&words))
    }
}
