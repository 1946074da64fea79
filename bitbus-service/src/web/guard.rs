//! What every request passes: Host, Origin and token are checked, and changes are logged.

use super::audit::{Audit, logged};
use super::page;
use super::server::SocketAddrs;
use super::state::Shared;
use crate::config::{HttpConfig, Token};
use crate::problem::Problem;
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use std::net::IpAddr;
use subtle::ConstantTimeEq;

const ALWAYS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub async fn guard(
    State(service): Shared,
    Extension(addrs): Extension<SocketAddrs>,
    request: Request,
    next: Next,
) -> Response {
    let changes = !matches!(*request.method(), Method::GET | Method::HEAD);
    let is_page = !changes
        && page::FILES
            .iter()
            .any(|file| file.path == request.uri().path());
    let admitted =
        check_origin(&service.config, request.headers(), addrs, is_page).and_then(|()| {
            if is_page {
                Ok(())
            } else {
                check_token(&service.config, request.headers(), changes)
            }
        });
    let mut response = match admitted {
        Err(problem) => {
            if changes {
                Audit::new(addrs, &request).log(format_args!("refused: {problem}"));
            }
            problem.into_response()
        }
        Ok(()) if changes => logged(addrs, request, next).await,
        Ok(()) => next.run(request).await,
    };
    ALWAYS.into_iter().for_each(|(name, value)| {
        drop(
            response
                .headers_mut()
                .insert(name, HeaderValue::from_static(value)),
        )
    });
    response
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}

/// Keeps other sites' pages out, whether they ask directly or rebind a name to this address.
fn check_origin(
    config: &HttpConfig,
    headers: &HeaderMap,
    addrs: SocketAddrs,
    is_page: bool,
) -> Result<(), Problem> {
    let forbidden = |text: &str| Err(Problem::rejected(StatusCode::FORBIDDEN, text));
    let host = text(headers, "host").unwrap_or_default();
    let name = host
        .parse::<Authority>()
        .ok()
        .filter(|_| !host.contains('@'))
        .map(|it| it.host().to_owned())
        .unwrap_or_default();
    let is_listed = |name: &str| {
        config
            .hosts
            .iter()
            .any(|listed| listed.eq_ignore_ascii_case(name))
    };
    let is_ours = match name.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(ip) => {
            ip.is_loopback()
                || ip.is_unspecified() && config.listen.0.ip() == ip
                || ip == addrs.server.ip().to_canonical()
        }
        Err(_) => name.eq_ignore_ascii_case("localhost"),
    };
    if !(is_ours || is_listed(&name) || is_listed(host)) {
        return forbidden("this service does not go by that Host: add it to `hosts` under [http]");
    }
    let foreign_origin =
        text(headers, "origin").is_some_and(|origin| match origin.split_once("://") {
            Some(("http" | "https", site)) => !site.eq_ignore_ascii_case(host) && !is_listed(site),
            _ => true,
        });
    // An image or a link on another site sends no Origin, but could still keep the bus busy.
    let foreign_site = !is_page
        && matches!(
            text(headers, "sec-fetch-site"),
            Some("cross-site" | "same-site")
        );
    if foreign_origin || foreign_site {
        forbidden("requests from another site's Origin are refused")
    } else {
        Ok(())
    }
}

fn check_token(config: &HttpConfig, headers: &HeaderMap, changes: bool) -> Result<(), Problem> {
    let credentials =
        text(headers, header::AUTHORIZATION.as_str()).and_then(|value| value.split_once(' '));
    let given = credentials
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map_or("", |(_, token)| token.trim());
    let is = |token: &Option<Token>| {
        token
            .as_ref()
            .is_some_and(|token| token.0.as_bytes().ct_eq(given.as_bytes()).into())
    };
    match (is(&config.token), is(&config.read_token)) {
        (true, _) => Ok(()),
        (_, true) if changes => Err(Problem::rejected(
            StatusCode::FORBIDDEN,
            "this token is read-only: use the full one",
        )),
        (_, true) => Ok(()),
        _ if config.token.is_none() && config.read_token.is_none() => Ok(()),
        _ => Err(Problem::rejected(
            StatusCode::UNAUTHORIZED,
            "a token is needed: give --token, or send Authorization: Bearer TOKEN",
        )),
    }
}
