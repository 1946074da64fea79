//! The HTTP service: the API, the metrics and the page.

mod api;
mod audit;
mod events;
mod extract;
mod guard;
mod idempotency;
mod local;
mod metrics;
mod openapi;
mod page;
mod response;
mod search;
mod server;
mod spool;
mod state;

use crate::config::HttpConfig;
use crate::lab::Lab;
use crate::notices::Notices;
use crate::problem::Problem;
use crate::reload::Reloader;
use axum::extract::DefaultBodyLimit;
use axum::http::{Method, StatusCode, header::CONTENT_TYPE};
use axum::routing::get;
use axum::{Router, middleware};
use events::Feed;
pub use idempotency::Keys;
pub use local::LocalApi;
use spool::Spool;
pub use state::AppState;
use std::path::PathBuf;
use std::sync::Arc;
use tokio::task::JoinHandle;

/// What a service's API is made of.
pub struct Parts {
    pub lab: Arc<Lab>,
    pub notices: Arc<Notices>,
    pub reloader: Option<Arc<Reloader>>,
    pub dir: PathBuf,
}

impl Parts {
    /// Must be called inside the runtime that is to serve.
    pub fn state(&self, config: HttpConfig, keys: Keys) -> std::io::Result<Arc<AppState>> {
        let (lab, notices, reloader) = (
            self.lab.clone(),
            self.notices.clone(),
            self.reloader.clone(),
        );
        let (feed, spool) = (Feed::start(&lab), Spool::open(&self.dir)?);
        Ok(Arc::new(AppState {
            feed,
            lab,
            config,
            spool,
            keys,
            notices,
            reloader,
        }))
    }
}

/// Must be called inside the runtime that is to serve. The task that it returns owns the port.
pub fn start(
    listener: std::net::TcpListener,
    service: Arc<AppState>,
) -> std::io::Result<JoinHandle<()>> {
    listener.set_nonblocking(true)?;
    let mut router = api::router(&service);
    for file in page::FILES {
        let serve = async move || ([(CONTENT_TYPE, file.content_type)], file.text);
        router = router.route(file.path, get(serve));
    }
    let router = router
        .fallback(async || {
            Problem::not_found("there is no such path: /api/openapi.json lists them")
        })
        .method_not_allowed_fallback(async |method: Method| {
            Problem::rejected(
                StatusCode::METHOD_NOT_ALLOWED,
                format!("this path does not take {method}: /api/openapi.json says what it does"),
            )
        })
        .layer(DefaultBodyLimit::max(api::LARGEST_JSON))
        .layer(middleware::from_fn_with_state(
            service.clone(),
            guard::guard,
        ))
        .with_state(service);
    Ok(tokio::spawn(server::serve(
        tokio::net::TcpListener::from_std(listener)?,
        router,
    )))
}
