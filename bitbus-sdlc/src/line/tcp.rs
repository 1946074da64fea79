use super::redial::Redial;
use crate::Timing;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::time::Duration;
use tokio::net::TcpStream;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// For a first try that other lines are waiting for.
const HURRIED_TIMEOUT: Duration = Duration::from_millis(500);

/// A line to `host_and_port`. If nobody listens yet, it starts out down and keeps trying.
pub(super) async fn connect(
    host_and_port: String,
    timing: Timing,
    is_in_a_hurry: bool,
) -> Redial<TcpStream> {
    let patience = if is_in_a_hurry { HURRIED_TIMEOUT } else { CONNECT_TIMEOUT };
    let first = dial(host_and_port.clone(), patience).await;
    Redial::new(first, timing, move || Box::pin(dial(host_and_port.clone(), CONNECT_TIMEOUT)))
}

async fn dial(host_and_port: String, patience: Duration) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(patience, TcpStream::connect(&host_and_port))
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
        .map_err(|error| {
            io::Error::new(error.kind(), format!("cannot connect to {host_and_port}: {error}"))
        })?;
    // Retrying a free local port can connect the socket to itself, which would block the listener.
    if stream.local_addr()? == stream.peer_addr()? {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    tune(&stream)?;
    Ok(stream)
}

/// Sends frames at once, and notices within about 11 s a peer that vanished without closing.
pub(super) fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(5))
        .with_interval(Duration::from_secs(2))
        .with_retries(3);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(Duration::from_secs(10)))?;
    socket.set_tcp_keepalive(&keepalive)
}
