//! The HTTP service: the API, the metrics and the page.

mod api;
mod error;
mod events;
mod guard;
mod metrics;
mod server;

use crate::config::HttpConfig;
use crate::lab::Lab;
use crate::outcome::Problem;
use axum::extract::DefaultBodyLimit;
use axum::http::{Method, StatusCode, header::CONTENT_TYPE};
use axum::routing::get;
use axum::{Router, middleware};
use std::fs::File;
use std::sync::Arc;

/// Holds the largest command as hex.
const LARGEST_JSON: usize = 256 << 10;

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The page's files. They hold no data, so they need no token.
const PAGE: [(&str, &str, &str); 10] = [
    ("/", HTML, include_str!("page/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/overview.js", SCRIPT, include_str!("page/overview.js")),
    ("/points.js", SCRIPT, include_str!("page/points.js")),
    ("/plot.js", SCRIPT, include_str!("page/plot.js")),
    ("/actions.js", SCRIPT, include_str!("page/actions.js")),
];

struct Service {
    lab: Arc<Lab>,
    config: HttpConfig,
    feed: events::Feed,
    _spool_claim: File,
}

type Shared = axum::extract::State<Arc<Service>>;

/// Clears what a crash left in the spool, unless another master is using it.
fn claim_spool(lab: &Lab) -> std::io::Result<File> {
    let claim = File::open(lab.dir.join("."))?;
    if claim.try_lock().is_ok() {
        let _ = std::fs::remove_dir_all(lab.spool());
    }
    // Some file systems have no locks.
    let _ = claim.lock_shared();
    Ok(claim)
}

/// Must be called inside the runtime that is to serve.
pub fn start(
    listener: std::net::TcpListener,
    config: HttpConfig,
    lab: Arc<Lab>,
) -> std::io::Result<()> {
    listener.set_nonblocking(true)?;
    let _spool_claim = claim_spool(&lab)?;
    let service = Arc::new(Service { feed: events::Feed::start(&lab), lab, config, _spool_claim });
    let file = |router: Router<Arc<Service>>,
                (path, kind, text): (&str, &'static str, &'static str)| {
        router.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    };
    let router = PAGE
        .into_iter()
        .fold(api::router(), file)
        .fallback(async || {
            Problem::not_found("there is no such path: /api/openapi.json lists them")
        })
        .method_not_allowed_fallback(async |method: Method| {
            Problem::rejected(
                StatusCode::METHOD_NOT_ALLOWED,
                format!("this path does not take {method}: /api/openapi.json says what it does"),
            )
        })
        .layer(DefaultBodyLimit::max(LARGEST_JSON))
        .layer(middleware::from_fn_with_state(service.clone(), guard::guard))
        .with_state(service);
    tokio::spawn(server::serve(tokio::net::TcpListener::from_std(listener)?, router));
    Ok(())
}
