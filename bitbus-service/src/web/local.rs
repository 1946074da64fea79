//! The API for this process itself, with no socket and no token.

use super::server::{self, SocketAddrs};
use super::state::AppState;
use super::{api, audit, extract, spool};
use crate::exchange::{self, Payload, Piece, Pieces, broke_off};
use crate::problem::Problem;
use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Request};
use axum::response::Response;
use axum::{Router, middleware};
use bitbus::master::StationHandle;
use bitbus_common::task;
use futures_util::StreamExt;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::sync::mpsc::Sender;
use tokio::sync::mpsc::error::SendError;
use tokio_util::io::ReaderStream;

/// A service's API, with the same handlers as over HTTP. Clones are cheap.
#[derive(Clone)]
pub struct LocalApi {
    state: Arc<AppState>,
    router: Router,
    /// The service's own, on which the handlers run.
    runtime: Handle,
}

impl LocalApi {
    pub(crate) fn new(state: Arc<AppState>, runtime: Handle) -> Self {
        // Its one client knows the routes, so a path can be unknown only by lacking a name.
        let router = api::router(&state)
            .fallback(async || Problem::not_found("a name is empty: give one"))
            .layer(DefaultBodyLimit::max(extract::MAX_JSON_BYTES))
            .layer(middleware::from_fn(log_changes))
            .with_state(state.clone());
        Self {
            state,
            router,
            runtime,
        }
    }

    /// Finds a station as a path names it.
    ///
    /// # Errors
    ///
    /// If it is no name and no address, or an address that does not tell its line.
    pub fn station(&self, station: &str) -> Result<StationHandle, Problem> {
        let (_, handle) = self.state.lab.station(station)?;
        Ok(handle)
    }

    /// Sends a request for `path`, which is below `/api/`. Dropping the future or the answer
    /// withdraws the request.
    ///
    /// # Errors
    ///
    /// The problem that the API answers with, or a failure to open the payload's file.
    pub async fn exchange(
        &self,
        method: &str,
        path: &str,
        payload: Payload,
        timeout: Option<Duration>,
    ) -> Result<Pieces, Problem> {
        let body = match payload {
            Payload::Text(text) => Body::from(text),
            Payload::File(path) => {
                let file = spool::open_file(path).await?;
                Body::from_stream(ReaderStream::new(file))
            }
        };
        let request = Request::builder()
            .method(exchange::parse_method(method)?)
            .uri(exchange::request_target(path, timeout))
            .body(body)
            .map_err(Problem::bad_request)?;

        let router = self.router.clone();
        let (sender, mut pieces) = Pieces::channel();
        task::spawn_on(&self.runtime, async move {
            tokio::select! {
                _ = answer(router, request, &sender) => {}
                _ = sender.closed() => {}
            }
        });
        let _empty_first_piece = pieces.next().await?;
        Ok(pieces)
    }
}

async fn log_changes(request: Request, next: middleware::Next) -> Response {
    if request.method().is_safe() {
        return next.run(request).await;
    }
    let here = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let addrs = SocketAddrs {
        client: here,
        server: here,
    };
    audit::run_and_log(addrs, request, next).await
}

/// The first piece stands for the response's head: it is empty, or the failure.
async fn answer(
    router: Router,
    request: Request,
    sender: &Sender<Piece>,
) -> Result<(), SendError<Piece>> {
    let mut response = server::respond(router, request).await;
    let status = response.status();
    if !status.is_success() {
        let problem = response.extensions_mut().remove::<Problem>();
        let problem = problem.unwrap_or_else(|| Problem::rejected(status, status));
        return sender.send(Err(problem)).await;
    }
    sender.send(Ok(Some(Vec::new()))).await?;

    let mut body = response.into_body().into_data_stream();
    while let Some(chunk) = body.next().await {
        let piece = match chunk {
            Ok(bytes) => Ok(Some(bytes.into())),
            Err(error) => Err(broke_off(error)),
        };
        sender.send(piece).await?;
    }
    sender.send(Ok(None)).await
}
