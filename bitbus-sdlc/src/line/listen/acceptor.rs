//! Accepts a listener's connections, and says in the log who was refused.

use crate::Address;
use crate::line::connection::Connection;
use crate::line::keyed::Authenticator;
use crate::line::tcp;
use std::collections::HashSet;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, Sleep};

/// The pause after `accept` fails, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
/// Connections that are dealt with in one poll, so that a flood of them cannot starve the line.
const MAX_AT_ONCE: usize = 8;
/// Each host's refusal is logged once in this time, and no more than so many.
const REFUSAL_PERIOD: Duration = Duration::from_secs(600);
const MAX_LOGGED_REFUSALS: usize = 50;

/// A connection that may join the line.
pub(super) struct Newcomer {
    pub connection: Connection<TcpStream>,
    pub from: SocketAddr,
    /// The only station that it may speak for, if its key is one station's.
    pub station: Option<Address>,
}

pub(in crate::line) struct Acceptor {
    socket: TcpListener,
    /// `None` on a line with no key.
    authenticator: Option<Authenticator>,
    /// Runs after `accept` has failed.
    pause: Option<Pin<Box<Sleep>>>,
    /// The hosts and causes that have been logged since `refusals_since`.
    logged_refusals: HashSet<(IpAddr, String)>,
    refusals_since: Instant,
}

impl Acceptor {
    pub fn new(socket: TcpListener, authenticator: Option<Authenticator>) -> Self {
        Self {
            socket,
            authenticator,
            pause: None,
            logged_refusals: HashSet::new(),
            refusals_since: Instant::now(),
        }
    }

    pub(super) fn poll_newcomer(&mut self, cx: &mut Context<'_>) -> Poll<Newcomer> {
        for _ in 0..MAX_AT_ONCE {
            let newcomer = match self.poll_authenticated(cx) {
                Poll::Ready(newcomer) => newcomer,
                Poll::Pending => ready!(self.poll_accept(cx)),
            };
            if let Some(newcomer) = newcomer {
                return Poll::Ready(newcomer);
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    pub fn log_refusal(&mut self, from: SocketAddr, cause: String) {
        if self.refusals_since.elapsed() >= REFUSAL_PERIOD {
            self.refusals_since = Instant::now();
            self.logged_refusals.clear();
        }
        if self.logged_refusals.len() >= MAX_LOGGED_REFUSALS {
            return;
        }
        let is_new = self.logged_refusals.insert((from.ip(), cause.clone()));
        if is_new {
            tracing::warn!("a connection from {} is refused: {cause}", from.ip());
        }
    }

    /// Waits for a handshake to end. It gives `None` if that one failed.
    fn poll_authenticated(&mut self, cx: &mut Context<'_>) -> Poll<Option<Newcomer>> {
        let Some(authenticator) = &mut self.authenticator else {
            return Poll::Pending;
        };
        let (from, verdict) = ready!(authenticator.poll_verdict(cx));
        let admitted = match verdict {
            Ok(admitted) => admitted,
            // It left by itself, as a check of the port does.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Poll::Ready(None),
            Err(error) => {
                self.log_refusal(from, error.to_string());
                return Poll::Ready(None);
            }
        };
        let connection = Connection::wrapped(admitted.stream, admitted.session);
        Poll::Ready(Some(Newcomer {
            connection: connection.until(admitted.revocation),
            from,
            station: admitted.station,
        }))
    }

    /// Waits for a connection. It gives `None` if that one failed, or must first show its key.
    fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<Option<Newcomer>> {
        if let Some(pause) = &mut self.pause {
            ready!(pause.as_mut().poll(cx));
            self.pause = None;
        }
        let Ok((stream, from)) = ready!(self.socket.poll_accept(cx)) else {
            self.pause = Some(Box::pin(tokio::time::sleep(ACCEPT_PAUSE)));
            return Poll::Ready(None);
        };
        if tcp::tune(&stream).is_err() {
            return Poll::Ready(None);
        }

        if let Some(authenticator) = &mut self.authenticator {
            authenticator.start_handshake(stream, from);
            return Poll::Ready(None);
        }
        Poll::Ready(Some(Newcomer {
            connection: Connection::greeted(stream),
            from,
            station: None,
        }))
    }
}
