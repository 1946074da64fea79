//! Accepts connections, within limits.

use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::SockRef;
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
/// How long a client may leave what is sent to it unread, as a pager or a slow script does.
#[cfg(target_os = "linux")]
const STALL_TIMEOUT: Duration = Duration::from_secs(3600);
const FULL: &str = "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-type: application/json\r\n\r\n\
    {\"outcome\":\"never_sent\",\"error\":\"400 connections are open: close some\"}";

/// The two ends of a request's connection.
#[derive(Clone, Copy)]
pub struct SocketAddrs {
    pub client: SocketAddr,
    pub server: SocketAddr,
}

pub async fn serve(listener: TcpListener, router: Router) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, client)) = listener.accept().await else {
            // Descriptors may have run out.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (Ok(permit), Ok(server)) = (permits.clone().try_acquire_owned(), prepare(&stream))
        else {
            let _ = (&*SockRef::from(&stream)).write(FULL.as_bytes());
            continue;
        };
        let service = TowerToHyperService::new(
            Router::new()
                .fallback_service(router.clone())
                .layer(Extension(SocketAddrs { client, server })),
        );
        tokio::spawn(async move {
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new())
                .header_read_timeout(HEAD_TIMEOUT)
                .max_buf_size(64 << 10);
            // When a reused connection fails, curl and browsers send the request again unasked.
            http.keep_alive(false);
            let _ = http.serve_connection(TokioIo::new(stream), service).await;
            drop(permit);
        });
    }
}

fn prepare(stream: &TcpStream) -> std::io::Result<SocketAddr> {
    stream.set_nodelay(true)?;
    #[cfg(target_os = "linux")]
    SockRef::from(stream).set_tcp_user_timeout(Some(STALL_TIMEOUT))?;
    stream.local_addr()
}
