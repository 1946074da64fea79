//! Accepts connections, within limits. Each carries one request.

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use bitbus_common::task;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::SockRef;
use std::convert::Infallible;
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

/// Leaves the usual 1,024 descriptors enough for the lines and the disk.
const MAX_CONNECTIONS: usize = 400;
/// How long a connection may take over its request's head.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection's buffer, and so the longest head.
const MAX_BUFFER_BYTES: usize = 64 << 10;
/// How long a client may leave what is sent to it unread, as a pager or a slow script does.
#[cfg(target_os = "linux")]
const STALL_TIMEOUT: Duration = Duration::from_secs(3600);
/// The wait after a failure to accept, as when descriptors have run out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
const TOO_MANY_CONNECTIONS: &str = "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-type: application/json\r\n\r\n\
    {\"outcome\":\"never_sent\",\"error\":\"400 connections are open: close some\"}";

/// The two ends of a request's connection. Each request has them among its extensions.
#[derive(Clone, Copy)]
pub struct SocketAddrs {
    pub client: SocketAddr,
    pub server: SocketAddr,
}

pub async fn serve(listener: TcpListener, router: Router) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, client)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        let Ok(permit) = permits.clone().try_acquire_owned() else {
            turn_away(&stream);
            continue;
        };
        let Ok(server) = configure(&stream) else {
            turn_away(&stream);
            continue;
        };

        let router = router.clone();
        task::spawn(async move {
            serve_connection(stream, SocketAddrs { client, server }, router).await;
            drop(permit);
        });
    }
}

/// One write that cannot wait, so that a connection over the limit costs no task.
fn turn_away(stream: &TcpStream) {
    let socket = SockRef::from(stream);
    let _ = (&*socket).write(TOO_MANY_CONNECTIONS.as_bytes());
}

/// Returns the address that the client has reached.
fn configure(stream: &TcpStream) -> std::io::Result<SocketAddr> {
    stream.set_nodelay(true)?;
    #[cfg(target_os = "linux")]
    SockRef::from(stream).set_tcp_user_timeout(Some(STALL_TIMEOUT))?;
    stream.local_addr()
}

async fn serve_connection(stream: TcpStream, addrs: SocketAddrs, router: Router) {
    let service = service_fn(move |request: Request<Incoming>| {
        let mut request = request.map(Body::new);
        request.extensions_mut().insert(addrs);
        let router = router.clone();
        async move { Ok::<_, Infallible>(respond(router, request).await) }
    });

    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_BUFFER_BYTES)
        // When a reused connection fails, curl and browsers send the request again unasked.
        .keep_alive(false);
    // An error here is the client's: it has left, or does not speak HTTP.
    let _ = http.serve_connection(TokioIo::new(stream), service).await;
}

/// Runs one request through the router.
pub async fn respond(router: Router, request: Request) -> Response {
    let Ok(response) = TowerToHyperService::new(router).call(request).await;
    response
}
