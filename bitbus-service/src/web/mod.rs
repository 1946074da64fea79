//! The HTTP service: the API, the metrics and the page.
//!
//! A request passes these in order. The crate's opening follows one all the way to its station.
//!
//! 1. `server.rs` accepts connections, within limits.
//! 2. `guard.rs` checks the Host, the Origin and the token, and `audit.rs` logs each change.
//! 3. `page.rs` has the page's files, and `api/` every other route.
//! 4. `idempotency.rs` keeps a request that is sent twice from running twice.
//! 5. A handler runs. Most are in `api/`, and two are large enough for `events.rs` and `metrics.rs`.
//!
//! Handlers get the [`AppState`]. They read their input with `extract.rs` and answer with
//! `response.rs`, so that every failure leaves as the same JSON. `openapi.json` describes them all.
//!
//! `local.rs` is a second way in, for Python in the same process. It needs no socket and no guard.

mod api;
mod audit;
mod events;
mod extract;
mod feed;
mod guard;
mod idempotency;
mod keys;
mod local;
mod metrics;
mod openapi;
mod page;
mod response;
mod search;
mod selection;
mod server;
mod spool;
mod state;

pub use keys::Keys;
pub use local::LocalApi;
pub use state::AppState;

use crate::config::HttpConfig;
use crate::lab::Lab;
use crate::notices::Notices;
use crate::problem::Problem;
use crate::reload::Reloader;
use axum::extract::DefaultBodyLimit;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::routing::get;
use axum::{Router, middleware};
use bitbus_common::task;
use feed::Feed;
use spool::Spool;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

/// What the API acts on. A service has it whether or not it serves HTTP.
pub struct Backend {
    pub lab: Arc<Lab>,
    pub notices: Arc<Notices>,
    /// `None` if the masters are the caller's own.
    pub reloader: Option<Arc<Reloader>>,
    pub dir: PathBuf,
}

impl Backend {
    /// Starts the event feed and opens the spool. Must be called inside the runtime that is to serve.
    pub fn start_state(&self, config: HttpConfig, keys: Keys) -> io::Result<Arc<AppState>> {
        Ok(Arc::new(AppState {
            lab: self.lab.clone(),
            config,
            feed: Feed::start(&self.lab),
            spool: Spool::open(&self.dir)?,
            keys,
            notices: self.notices.clone(),
            reloader: self.reloader.clone(),
        }))
    }
}

/// Must be called inside the runtime that is to serve. The task that it returns owns the port.
pub fn start(
    listener: std::net::TcpListener,
    service: Arc<AppState>,
) -> io::Result<JoinHandle<()>> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    Ok(task::spawn(server::serve(listener, router(service))))
}

/// A layer that is added later sees the request earlier.
fn router(service: Arc<AppState>) -> Router {
    let mut router = api::router(&service);
    for file in page::FILES {
        let serve_file = async move || ([(CONTENT_TYPE, file.content_type)], file.text);
        router = router.route(file.path, get(serve_file));
    }
    router
        .fallback(no_such_path)
        .method_not_allowed_fallback(no_such_method)
        .layer(DefaultBodyLimit::max(extract::MAX_JSON_BYTES))
        .layer(middleware::from_fn_with_state(
            service.clone(),
            guard::guard,
        ))
        .with_state(service)
}

async fn no_such_path() -> Problem {
    Problem::not_found("there is no such path: /api/openapi.json lists them")
}

async fn no_such_method(method: Method) -> Problem {
    Problem::rejected(
        StatusCode::METHOD_NOT_ALLOWED,
        format!("this path does not take {method}: /api/openapi.json says what it does"),
    )
}
