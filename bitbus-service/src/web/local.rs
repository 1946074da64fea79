//! The API for this process itself, with no socket and no token.

use super::server::SocketAddrs;
use super::state::AppState;
use super::{api, audit};
use crate::exchange::{self, Payload, Piece, Pieces, broke_off};
use crate::problem::Problem;
use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Request};
use axum::{Router, middleware};
use bitbus::master::StationHandle;
use futures_util::StreamExt;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::sync::mpsc::Sender;

/// Clones are cheap.
#[derive(Clone)]
pub struct LocalApi {
    state: Arc<AppState>,
    router: Router,
    runtime: Handle,
}

impl LocalApi {
    pub(crate) fn new(state: Arc<AppState>, runtime: Handle) -> Self {
        let router = api::router(&state)
            .fallback(async || Problem::not_found("a name is empty: give one"))
            .layer(DefaultBodyLimit::max(api::LARGEST_JSON))
            .layer(middleware::from_fn(log_changes))
            .with_state(state.clone());
        Self {
            state,
            router,
            runtime,
        }
    }

    /// Finds a station as a path names it.
    pub fn station(&self, station: &str) -> Result<StationHandle, Problem> {
        self.state.lab.station(station).map(|(_, station)| station)
    }

    /// `path` is below `/api/`. Dropping the future or the answer withdraws the request.
    pub async fn exchange(
        &self,
        method: &str,
        path: &str,
        payload: Payload,
        timeout: Option<Duration>,
    ) -> Result<Pieces, Problem> {
        let body = match payload {
            Payload::Text(text) => Body::from(text),
            Payload::File(path) => Body::from_stream(tokio_util::io::ReaderStream::new(
                tokio::fs::File::open(path).await?,
            )),
        };
        let request = Request::builder()
            .method(exchange::parse_method(method)?)
            .uri(exchange::request_target(path, timeout));
        let (request, router) = (
            request.body(body).map_err(Problem::bad_request)?,
            self.router.clone(),
        );
        let (sender, mut pieces) = Pieces::channel();
        self.runtime.spawn(async move {
            tokio::select! {
                _ = answer(router, request, &sender) => {}
                () = sender.closed() => {}
            }
        });
        pieces.next().await.map(|_head| pieces)
    }
}

async fn log_changes(request: Request, next: middleware::Next) -> axum::response::Response {
    let here = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    match request.method().is_safe() {
        true => next.run(request).await,
        false => {
            audit::logged(
                SocketAddrs {
                    client: here,
                    server: here,
                },
                request,
                next,
            )
            .await
        }
    }
}

/// The first piece is empty, or the failure.
async fn answer(router: Router, request: Request, sender: &Sender<Piece>) -> Option<()> {
    let Ok(mut response) = TowerToHyperService::new(router).call(request).await;
    let status = response.status();
    if !status.is_success() {
        let problem = response
            .extensions_mut()
            .remove()
            .unwrap_or_else(|| Problem::rejected(status, status));
        return sender.send(Err(problem)).await.ok();
    }
    sender.send(Ok(Some(Vec::new()))).await.ok()?;
    let mut body = response.into_body().into_data_stream();
    while let Some(piece) = body.next().await {
        sender
            .send(piece.map(|it| Some(it.into())).map_err(broke_off))
            .await
            .ok()?;
    }
    sender.send(Ok(None)).await.ok()
}
