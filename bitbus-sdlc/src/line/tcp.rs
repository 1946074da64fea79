//! The connecting end of a TCP line, and the socket options of both ends.

use super::connection::Connection;
use super::keyed::{self, Key, KeyWatch};
use super::redial::Redial;
use super::telnet::Telnet;
use crate::Timing;
use bitbus_common::task::spawn_blocking;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::net::TcpStream;

pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// For a first try that other lines are waiting for.
pub(super) const HURRIED_TIMEOUT: Duration = Duration::from_millis(500);

/// What the frames travel in.
pub(super) enum Transport {
    Bare,
    /// The file is read for each connection.
    Keyed(KeyWatch),
    /// RFC 2217, which sets the rate of the device server's port.
    Telnet {
        baud: u32,
    },
}

/// Makes the connections of one line.
struct Dialler {
    host_and_port: String,
    transport: Transport,
    /// That the server cannot set its rate is logged only once.
    has_warned: AtomicBool,
}

impl Dialler {
    async fn connect(self: Arc<Self>, time_limit: Duration) -> io::Result<Connection<TcpStream>> {
        let mut stream = dial(&self.host_and_port, time_limit).await?;
        match &self.transport {
            Transport::Bare => Ok(Connection::greeted(stream)),
            Transport::Keyed(keys) => {
                let path = keys.path().to_owned();
                let key = spawn_blocking(move || Key::read(&path)).await??;
                let session = keyed::initiate(&mut stream, &key).await?;
                Ok(Connection::wrapped(stream, session).until(keys.watch(&key)))
            }
            &Transport::Telnet { baud } => {
                let telnet = Telnet::negotiate(&mut stream, baud).await?;
                if !telnet.has_set_rate() {
                    self.warn_of_unset_rate(baud);
                }
                Ok(Connection::wrapped(stream, telnet))
            }
        }
    }

    fn warn_of_unset_rate(&self, baud: u32) {
        let has_warned = self.has_warned.swap(true, Ordering::Relaxed);
        if !has_warned {
            tracing::warn!(
                "{} speaks telnet without RFC 2217, so set its port to {baud} baud and 8N1 yourself",
                self.host_and_port
            );
        }
    }
}

/// A line to `host_and_port`. If nobody answers within `first_time_limit`, it starts out down and
/// keeps trying.
pub(super) async fn connect(
    host_and_port: String,
    transport: Transport,
    timing: Timing,
    first_time_limit: Duration,
) -> Redial<TcpStream> {
    let dialler = Arc::new(Dialler {
        host_and_port,
        transport,
        has_warned: AtomicBool::new(false),
    });
    let first = dialler.clone().connect(first_time_limit).await;
    Redial::new(first, timing, move || {
        Box::pin(dialler.clone().connect(CONNECT_TIMEOUT))
    })
}

pub(super) async fn dial(host_and_port: &str, time_limit: Duration) -> io::Result<TcpStream> {
    let connected = tokio::time::timeout(time_limit, TcpStream::connect(host_and_port))
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
    let stream = connected.map_err(|error| {
        let message = format!("cannot connect to {host_and_port}: {error}");
        io::Error::new(error.kind(), message)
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
    let result = socket.set_tcp_keepalive(&keepalive);
    // Older Windows lacks these options, and the polls notice a dead peer too.
    if cfg!(windows) { Ok(()) } else { result }
}
