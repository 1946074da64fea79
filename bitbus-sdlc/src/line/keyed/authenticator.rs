//! Holds a listener's newcomers apart from its line until they have shown a key.

use super::key::{Key, Keyring};
use super::revocation::{KeyWatch, Revocation};
use super::session::{self, PATIENCE, Session};
use crate::Address;
use crate::line::greeting::Greeting;
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, timeout};

/// A whole line's stations may come at once. Past it, the host with the most loses its oldest.
const MAX_WAITING: usize = 300;
/// Keys are read again for a newcomer, so that a bench can be added or shut out with no restart.
const KEYS_LAST: Duration = Duration::from_secs(1);
const NO_KEY: &str = "it has no key: give both ends the same ?key=FILE";
const WRONG_KEY: &str = "its key is not one of this line's: copy the key's file again";

pub(in crate::line) struct Admitted {
    pub stream: TcpStream,
    pub session: Session,
    pub revocation: Revocation,
    /// The only one that it may speak for.
    pub station: Option<Address>,
}

struct Keys {
    watch: KeyWatch,
    read: Mutex<(Instant, Keyring)>,
}

pub(in crate::line) struct Authenticator {
    keys: Arc<Keys>,
    handshakes: JoinSet<(SocketAddr, io::Result<Admitted>)>,
    /// By host, oldest first.
    waiting: BTreeMap<IpAddr, VecDeque<AbortHandle>>,
}

impl Authenticator {
    pub fn new(path: PathBuf, ring: Keyring) -> Self {
        let keys = Arc::new(Keys {
            watch: KeyWatch::new(path),
            read: Mutex::new((Instant::now(), ring)),
        });
        Self {
            keys,
            handshakes: JoinSet::new(),
            waiting: BTreeMap::new(),
        }
    }

    pub fn examine(&mut self, stream: TcpStream, from: SocketAddr) {
        self.waiting.retain(|_, of_host| {
            of_host.retain(|it| !it.is_finished());
            !of_host.is_empty()
        });
        if self.waiting.values().map(VecDeque::len).sum::<usize>() >= MAX_WAITING {
            let busiest = self.waiting.values_mut().max_by_key(|it| it.len());
            busiest
                .and_then(VecDeque::pop_front)
                .inspect(|oldest| oldest.abort());
        }
        let keys = self.keys.clone();
        let handshake = self
            .handshakes
            .spawn(async move { (from, examine(stream, &keys).await) });
        self.waiting
            .entry(from.ip())
            .or_default()
            .push_back(handshake);
    }

    pub fn poll_verdict(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<(SocketAddr, io::Result<Admitted>)> {
        loop {
            match ready!(self.handshakes.poll_join_next(cx)) {
                Some(Ok(verdict)) => return Poll::Ready(verdict),
                Some(Err(_dropped_for_room)) => {}
                None => return Poll::Pending,
            }
        }
    }
}

impl Keys {
    async fn find(&self, id: [u8; 8]) -> io::Result<Key> {
        let (read_at, ring) = &mut *self.read.lock().await;
        if read_at.elapsed() >= KEYS_LAST {
            let path = self.watch.path().to_owned();
            *ring = tokio::task::spawn_blocking(move || Keyring::read(&path)).await?;
            *read_at = Instant::now();
        }
        ring.keys
            .iter()
            .find(|key| key.id == id)
            .cloned()
            .ok_or_else(|| {
                let problem = ring.problems.first().map(|it| format!(". Here, {it}"));
                io::Error::new(
                    ErrorKind::PermissionDenied,
                    format!("{WRONG_KEY}{}", problem.unwrap_or_default()),
                )
            })
    }
}

async fn examine(mut stream: TcpStream, keys: &Keys) -> io::Result<Admitted> {
    let no_key = || io::Error::new(ErrorKind::NotFound, NO_KEY);
    let talk = async {
        if !session::is_keyed(&mut stream, &mut Greeting::default()).await? {
            return Err(no_key());
        }
        let mut id = [0; 8];
        stream.read_exact(&mut id).await?;
        let key = keys.find(id).await?;
        Ok((session::welcome(&mut stream, &key).await?, key))
    };
    // A station with no key says nothing, since it waits to be asked.
    let error = match timeout(PATIENCE, talk)
        .await
        .unwrap_or_else(|_| Err(no_key()))
    {
        Ok((session, key)) => {
            let revocation = keys.watch.watch(&key);
            return Ok(Admitted {
                stream,
                session,
                revocation,
                station: key.station,
            });
        }
        Err(error) => error,
    };
    // A stranger is not told of this computer's files.
    let reason = match error.kind() {
        ErrorKind::NotFound => "this line needs a key: add ?key=FILE",
        ErrorKind::PermissionDenied => "that is not this line's key: copy its file again",
        _ => return Err(error),
    };
    // Closing with bytes unread would reset the connection, and might take the reason with it.
    let farewell = async {
        stream.write_all(format!("{reason}\n").as_bytes()).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut (&mut stream).take(4096), &mut tokio::io::sink()).await
    };
    let _ = timeout(PATIENCE, farewell).await;
    Err(error)
}
