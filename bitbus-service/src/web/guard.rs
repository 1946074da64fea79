//! What every request passes: Host, Origin and token are checked, and changes are logged.
//!
//! A service on loopback may have no token. Any page that the operator's browser opens can then
//! send it requests, either directly or after pointing its own name at this address (DNS
//! rebinding). The Origin gives the first away, and the Host the second.

use super::audit::{self, Audit};
use super::page;
use super::server::SocketAddrs;
use super::state::Shared;
use crate::config::{HttpConfig, Token};
use crate::problem::Problem;
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use std::net::IpAddr;
use subtle::ConstantTimeEq;

/// Every response has these.
const SECURITY_HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// What a request asks to do.
#[derive(Clone, Copy, PartialEq)]
enum Access {
    /// To load one of the page's files, which hold no data.
    Page,
    Read,
    Change,
}

impl Access {
    fn of(request: &Request) -> Self {
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            Self::Change
        } else if page::FILES
            .iter()
            .any(|file| file.path == request.uri().path())
        {
            Self::Page
        } else {
            Self::Read
        }
    }
}

pub async fn guard(
    State(service): Shared,
    Extension(addrs): Extension<SocketAddrs>,
    request: Request,
    next: Next,
) -> Response {
    let access = Access::of(&request);
    let mut response = match admit(&service.config, request.headers(), addrs, access) {
        Ok(()) if access == Access::Change => audit::run_and_log(addrs, request, next).await,
        Ok(()) => next.run(request).await,
        Err(problem) => {
            if access == Access::Change {
                Audit::new(addrs, &request).log(&format!("refused: {problem}"));
            }
            problem.into_response()
        }
    };
    for (name, value) in SECURITY_HEADERS {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

fn admit(
    config: &HttpConfig,
    headers: &HeaderMap,
    addrs: SocketAddrs,
    access: Access,
) -> Result<(), Problem> {
    let host = header_text(headers, "host").unwrap_or_default();
    if !is_our_host(config, host, addrs) {
        return Err(forbidden(
            "this service does not go by that Host: add it to `hosts` under [http]",
        ));
    }

    // An image or a link on another site sends no Origin, but could still keep the bus busy. A link
    // to the page itself does no harm.
    let is_from_another_site = matches!(
        header_text(headers, "sec-fetch-site"),
        Some("cross-site" | "same-site")
    );
    let has_foreign_origin =
        header_text(headers, "origin").is_some_and(|origin| !is_our_origin(config, origin, host));
    if has_foreign_origin || (is_from_another_site && access != Access::Page) {
        return Err(forbidden("requests from another site's Origin are refused"));
    }

    check_token(config, headers, access)
}

fn forbidden(reason: &str) -> Problem {
    Problem::rejected(StatusCode::FORBIDDEN, reason)
}

/// A header that is not text counts as present and empty.
fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let value = headers.get(name)?;
    Some(value.to_str().unwrap_or_default())
}

fn is_listed(config: &HttpConfig, host: &str) -> bool {
    config
        .hosts
        .iter()
        .any(|listed| listed.eq_ignore_ascii_case(host))
}

/// `host` may have a port, and may be listed with or without it.
fn is_our_host(config: &HttpConfig, host: &str, addrs: SocketAddrs) -> bool {
    let name = match host.parse::<Authority>() {
        Ok(authority) if !host.contains('@') => authority.host().to_owned(),
        _ => String::new(),
    };
    if is_listed(config, &name) || is_listed(config, host) {
        return true;
    }

    let Ok(ip) = name.trim_matches(['[', ']']).parse::<IpAddr>() else {
        return name.eq_ignore_ascii_case("localhost");
    };
    let is_our_wildcard = ip.is_unspecified() && ip == config.listen.0.ip();
    ip.is_loopback() || is_our_wildcard || ip == addrs.server.ip().to_canonical()
}

fn is_our_origin(config: &HttpConfig, origin: &str, host: &str) -> bool {
    match origin.split_once("://") {
        Some(("http" | "https", site)) => {
            site.eq_ignore_ascii_case(host) || is_listed(config, site)
        }
        _ => false,
    }
}

fn check_token(config: &HttpConfig, headers: &HeaderMap, access: Access) -> Result<(), Problem> {
    let needs_token = config.token.is_some() || config.read_token.is_some();
    if access == Access::Page || !needs_token {
        return Ok(());
    }

    let given = bearer_token(headers).unwrap_or_default();
    let is_full_token = is_token(config.token.as_ref(), given);
    let is_read_token = is_token(config.read_token.as_ref(), given);
    if is_full_token || (is_read_token && access == Access::Read) {
        Ok(())
    } else if is_read_token {
        Err(forbidden("this token is read-only: use the full one"))
    } else {
        Err(Problem::rejected(
            StatusCode::UNAUTHORIZED,
            "a token is needed: give --token, or send Authorization: Bearer TOKEN",
        ))
    }
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = header_text(headers, "authorization")?.split_once(' ')?;
    scheme
        .eq_ignore_ascii_case("bearer")
        .then_some(token.trim())
}

/// The time that this takes does not tell how much of a guess was right.
fn is_token(token: Option<&Token>, given: &str) -> bool {
    token.is_some_and(|Token(secret)| secret.as_bytes().ct_eq(given.as_bytes()).into())
}
