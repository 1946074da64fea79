//! Takes a listener's connections, and says in the log who was turned away.

use crate::line::connection::Connection;
use crate::line::keyed::Authenticator;
use crate::line::tcp;
use crate::Address;
use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, Sleep};

/// The pause after `accept` fails, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
/// Strangers that are dealt with before the line has its turn again.
const MAX_AT_ONCE: usize = 8;
/// Each host's refusal is logged once in this time, and no more than so many.
const COMPLAINT_PERIOD: Duration = Duration::from_secs(600);
const MAX_COMPLAINTS: usize = 50;

pub(super) struct Newcomer {
    pub connection: Connection<TcpStream>,
    pub from: SocketAddr,
    /// The only one that its key is for.
    pub station: Option<Address>,
}

pub(in crate::line) struct Acceptor {
    socket: TcpListener,
    authenticator: Option<Authenticator>,
    pause: Option<Pin<Box<Sleep>>>,
    complaints: (Instant, BTreeSet<(IpAddr, String)>),
}

impl Acceptor {
    pub fn new(socket: TcpListener, authenticator: Option<Authenticator>) -> Self {
        Self {
            socket,
            authenticator,
            pause: None,
            complaints: (Instant::now(), BTreeSet::new()),
        }
    }

    pub(super) fn poll_newcomer(&mut self, cx: &mut Context<'_>) -> Poll<Newcomer> {
        for _ in 0..MAX_AT_ONCE {
            let verdict = self
                .authenticator
                .as_mut()
                .map_or(Poll::Pending, |authenticator| authenticator.poll_verdict(cx));
            match verdict {
                Poll::Ready((from, Ok(it))) => {
                    let connection =
                        Connection::wrapped(it.stream, it.session).until(it.revocation);
                    return Poll::Ready(Newcomer {
                        connection,
                        from,
                        station: it.station,
                    });
                }
                // It left by itself, as a check of the port does.
                Poll::Ready((_, Err(error))) if error.kind() == ErrorKind::UnexpectedEof => {}
                Poll::Ready((from, Err(error))) => self.complain(from, &error),
                Poll::Pending => match (ready!(self.poll_accept(cx)), &mut self.authenticator) {
                    (None, _) => {}
                    (Some((stream, from)), Some(authenticator)) => authenticator.examine(stream, from),
                    (Some((stream, from)), None) => {
                        return Poll::Ready(Newcomer {
                            connection: Connection::greeted(stream),
                            from,
                            station: None,
                        });
                    }
                },
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    pub fn complain(&mut self, from: SocketAddr, cause: &io::Error) {
        let (since, made) = &mut self.complaints;
        if since.elapsed() >= COMPLAINT_PERIOD {
            (*since, *made) = (Instant::now(), BTreeSet::new());
        }
        if made.len() < MAX_COMPLAINTS && made.insert((from.ip(), cause.to_string())) {
            tracing::warn!("a connection from {} is refused: {cause}", from.ip());
        }
    }

    fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<Option<(TcpStream, SocketAddr)>> {
        if let Some(pause) = &mut self.pause {
            ready!(pause.as_mut().poll(cx));
        }
        let accepted = ready!(self.socket.poll_accept(cx));
        self.pause = accepted
            .is_err()
            .then(|| Box::pin(tokio::time::sleep(ACCEPT_PAUSE)));
        Poll::Ready(
            accepted
                .ok()
                .filter(|(stream, _)| tcp::tune(stream).is_ok()),
        )
    }
}
