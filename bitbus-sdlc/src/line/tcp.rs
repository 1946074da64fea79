use super::connection::Connection;
use super::keyed::{self, Key, KeyWatch};
use super::redial::Redial;
use super::telnet::Telnet;
use crate::Timing;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::task::spawn_blocking;

pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// For a first try that other lines are waiting for.
pub(super) const HURRIED_TIMEOUT: Duration = Duration::from_millis(500);

/// What the frames travel in.
#[derive(Clone)]
pub(super) enum Transport {
    Bare,
    /// The file is read for each connection.
    Keyed(KeyWatch),
    /// With the far port's rate.
    Telnet(u32),
}

/// A line to `host_and_port`. If nobody listens yet, it starts out down and keeps trying.
pub(super) async fn connect(
    host_and_port: String,
    transport: Transport,
    timing: Timing,
    is_in_a_hurry: bool,
) -> Redial<TcpStream> {
    let has_warned = Arc::new(AtomicBool::new(false));
    let attempt = move |time_limit| {
        let (host_and_port, transport, has_warned) =
            (host_and_port.clone(), transport.clone(), has_warned.clone());
        async move {
            let mut stream = dial(&host_and_port, time_limit).await?;
            Ok(match transport {
                Transport::Bare => Connection::greeted(stream),
                Transport::Keyed(keys) => {
                    let path = keys.path().to_owned();
                    let key = spawn_blocking(move || Key::read(&path)).await??;
                    let session = keyed::introduce(&mut stream, &key).await?;
                    Connection::wrapped(stream, session).until(keys.watch(&key))
                }
                Transport::Telnet(baud) => {
                    let (telnet, is_set) = Telnet::negotiate(&mut stream, baud).await?;
                    if !is_set && !has_warned.swap(true, Ordering::Relaxed) {
                        tracing::warn!(
                            "{host_and_port} speaks telnet without RFC 2217, so set its port to {baud} baud and 8N1 yourself"
                        );
                    }
                    Connection::wrapped(stream, telnet)
                }
            })
        }
    };
    let first = attempt(if is_in_a_hurry {
        HURRIED_TIMEOUT
    } else {
        CONNECT_TIMEOUT
    })
    .await;
    Redial::new(first, timing, move || Box::pin(attempt(CONNECT_TIMEOUT)))
}

pub(super) async fn dial(host_and_port: &str, time_limit: Duration) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(time_limit, TcpStream::connect(host_and_port))
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
        .map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot connect to {host_and_port}: {error}"),
            )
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
    // Older Windows lacks these options, and the polls notice a dead peer too.
    socket
        .set_tcp_keepalive(&keepalive)
        .or_else(|error| if cfg!(windows) { Ok(()) } else { Err(error) })
}
