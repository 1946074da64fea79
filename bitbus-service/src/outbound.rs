//! How this program makes HTTP requests: once each, and only to where it was told.

use crate::config::Url;
use crate::tls;
use bitbus::printable;
use bitbus_common::task;
use std::io::Read;
use std::net::IpAddr;
use std::time::Duration;
use ureq::config::ConfigBuilder;
use ureq::http::{HeaderMap, Method, Request, Response, Uri};
use ureq::tls::{RootCerts, TlsConfig};
use ureq::typestate::AgentScope;
use ureq::{Agent, Body};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
/// Bytes that are quoted of what a receiver or a program says when it fails.
pub const MAX_ERROR_OUTPUT: usize = 300;
/// A shorter word of a URL or a header is not taken for a secret.
const MIN_SECRET_LENGTH: usize = 6;

/// The settings of every HTTP client in the program: the system's certificates, and no redirects.
pub fn agent_config() -> ConfigBuilder<AgentScope> {
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(tls::provider());
    Agent::config_builder()
        .tls_config(tls.build())
        .http_status_as_error(false)
        .max_redirects(0)
        .max_idle_connections(0)
        .timeout_connect(Some(CONNECT_TIMEOUT))
}

/// A POST, or with no body a GET. The environment's proxy is used, except for this computer.
///
/// The error names the host, and never holds the URL's path or a header, which may be secret.
pub async fn request(url: &Url, headers: HeaderMap, body: Option<String>) -> Result<(), String> {
    let uri = url.0.clone();
    let send = move || request_blocking(uri, headers, body);
    task::spawn_blocking(send)
        .await
        .map_err(|error| error.to_string())?
}

fn request_blocking(uri: Uri, headers: HeaderMap, body: Option<String>) -> Result<(), String> {
    let host = uri.host().unwrap_or_default().to_owned();
    let secrets = possible_secrets(&uri, &headers);

    let mut config = agent_config().timeout_global(Some(REQUEST_TIMEOUT));
    if is_this_computer(&host) {
        config = config.proxy(None);
    }
    let agent = Agent::from(config.build());

    let mut request = Request::new(());
    *request.uri_mut() = uri;
    *request.headers_mut() = headers;
    let result = match body {
        None => agent.run(request),
        Some(body) => {
            *request.method_mut() = Method::POST;
            agent.run(request.map(|()| body))
        }
    };
    let response = result.map_err(|error| match error {
        ureq::Error::Timeout(_) => format!("{host} did not answer in time"),
        error => format!("{host} cannot be reached ({error})"),
    })?;

    let status = response.status();
    if status.is_success() {
        return Ok(());
    }
    let failure = format!("{host} answered {status}");
    if status.is_redirection() {
        return Err(format!("{failure}: write the URL that it redirects to"));
    }
    // A receiver may quote the request in its answer.
    let mut explanation = read_explanation(response);
    for secret in &secrets {
        explanation = explanation.replace(secret, "…");
    }
    Err(with_explanation(failure, &explanation))
}

fn is_this_computer(host: &str) -> bool {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.is_loopback(),
        Err(_) => host == "localhost",
    }
}

/// The longer words of the headers' values, the path and the query.
fn possible_secrets(uri: &Uri, headers: &HeaderMap) -> Vec<String> {
    let header_values = headers.values().filter_map(|value| value.to_str().ok());
    let path = uri.path_and_query().map(|path| path.as_str());
    header_values
        .chain(path)
        .flat_map(|text| text.split(['/', '?', '&', '=', ' ']))
        .filter(|word| word.len() >= MIN_SECRET_LENGTH)
        .map(str::to_owned)
        .collect()
}

/// The start of a failed response's body. That of a web page would be only markup.
fn read_explanation(response: Response<Body>) -> String {
    if response.body().mime_type() == Some("text/html") {
        return String::new();
    }
    let mut bytes = Vec::new();
    let mut start = response
        .into_body()
        .into_reader()
        .take(MAX_ERROR_OUTPUT as u64);
    // Whatever came before a break is still worth quoting.
    let _ = start.read_to_end(&mut bytes);
    String::from_utf8_lossy(&bytes).into_owned()
}

/// A failure, with the words of whoever caused it on the same line.
pub fn with_explanation(failure: String, explanation: &str) -> String {
    let words: Vec<&str> = explanation.split_whitespace().collect();
    if words.is_empty() {
        return failure;
    }
    format!("{failure}: {}", printable(&words.join(" ")))
}
