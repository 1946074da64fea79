//! Holds a listener's newcomers apart from its line until they have shown a key.

use super::key::{Key, KeyId, Keyring};
use super::revocation::{KeyWatch, Revocation};
use super::session::{self, HANDSHAKE_TIMEOUT, Session};
use crate::Address;
use crate::line::greeting::Greeting;
use bitbus_common::task::spawn_blocking;
use std::collections::{HashMap, VecDeque};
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
const MAX_KEYRING_AGE: Duration = Duration::from_secs(1);
/// What is read and dropped of a refused peer's bytes.
const MAX_DRAINED: u64 = 4096;
const NO_KEY: &str = "it has no key: give both ends the same ?key=FILE";
const WRONG_KEY: &str = "its key is not one of this line's: copy the key's file again";

/// A connection that has proved that it has a key.
pub(in crate::line) struct Admitted {
    pub stream: TcpStream,
    pub session: Session,
    pub revocation: Revocation,
    /// The only station that it may speak for, if its key is one station's.
    pub station: Option<Address>,
}

/// What the handshakes share.
struct Keys {
    watch: KeyWatch,
    cached: Mutex<CachedKeyring>,
}

struct CachedKeyring {
    ring: Keyring,
    read_at: Instant,
}

pub(in crate::line) struct Authenticator {
    keys: Arc<Keys>,
    handshakes: JoinSet<(SocketAddr, io::Result<Admitted>)>,
    /// The same handshakes by host, oldest first.
    waiting: HashMap<IpAddr, VecDeque<AbortHandle>>,
}

impl Authenticator {
    /// `ring` has just been read from `path`.
    pub fn new(path: PathBuf, ring: Keyring) -> Self {
        let read_at = Instant::now();
        let keys = Arc::new(Keys {
            watch: KeyWatch::new(path),
            cached: Mutex::new(CachedKeyring { ring, read_at }),
        });
        Self {
            keys,
            handshakes: JoinSet::new(),
            waiting: HashMap::new(),
        }
    }

    /// [`poll_verdict`](Self::poll_verdict) gives its outcome.
    pub fn start_handshake(&mut self, stream: TcpStream, from: SocketAddr) {
        self.make_room();
        let keys = self.keys.clone();
        let handshake = async move { (from, authenticate(stream, &keys).await) };
        let handle = self.handshakes.spawn(handshake);
        self.waiting.entry(from.ip()).or_default().push_back(handle);
    }

    fn make_room(&mut self) {
        for of_host in self.waiting.values_mut() {
            of_host.retain(|handshake| !handshake.is_finished());
        }
        self.waiting.retain(|_, of_host| !of_host.is_empty());

        let count: usize = self.waiting.values().map(VecDeque::len).sum();
        if count < MAX_WAITING {
            return;
        }
        let busiest = self
            .waiting
            .values_mut()
            .max_by_key(|of_host| of_host.len());
        if let Some(oldest) = busiest.and_then(VecDeque::pop_front) {
            oldest.abort();
        }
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
    async fn find(&self, id: KeyId) -> io::Result<Key> {
        let mut cached = self.cached.lock().await;
        if cached.read_at.elapsed() >= MAX_KEYRING_AGE {
            let path = self.watch.path().to_owned();
            cached.ring = spawn_blocking(move || Keyring::read(&path)).await?;
            cached.read_at = Instant::now();
        }

        if let Some(key) = cached.ring.keys.iter().find(|key| key.id == id) {
            return Ok(key.clone());
        }
        let message = match cached.ring.problems.first() {
            Some(problem) => format!("{WRONG_KEY}. Here, {problem}"),
            None => WRONG_KEY.to_owned(),
        };
        Err(io::Error::new(ErrorKind::PermissionDenied, message))
    }
}

fn no_key() -> io::Error {
    io::Error::new(ErrorKind::NotFound, NO_KEY)
}

async fn authenticate(mut stream: TcpStream, keys: &Keys) -> io::Result<Admitted> {
    // A station with no key says nothing, since it waits to be asked.
    let outcome = timeout(HANDSHAKE_TIMEOUT, shake_hands(&mut stream, keys))
        .await
        .unwrap_or_else(|_| Err(no_key()));
    match outcome {
        Ok((session, key)) => Ok(Admitted {
            stream,
            session,
            revocation: keys.watch.watch(&key),
            station: key.station,
        }),
        Err(error) => {
            let _ = timeout(
                HANDSHAKE_TIMEOUT,
                explain_refusal(&mut stream, error.kind()),
            )
            .await;
            Err(error)
        }
    }
}

async fn shake_hands(stream: &mut TcpStream, keys: &Keys) -> io::Result<(Session, Key)> {
    if !session::is_keyed(stream, &mut Greeting::default()).await? {
        return Err(no_key());
    }
    let mut id = KeyId::default();
    stream.read_exact(&mut id).await?;
    let key = keys.find(id).await?;
    let session = session::respond(stream, &key).await?;
    Ok((session, key))
}

/// The peer gets a fixed text, since the error itself may name this computer's files.
async fn explain_refusal(stream: &mut TcpStream, kind: ErrorKind) -> io::Result<()> {
    let reason = match kind {
        ErrorKind::NotFound => "this line needs a key: add ?key=FILE\n",
        ErrorKind::PermissionDenied => "that is not this line's key: copy its file again\n",
        _ => return Ok(()),
    };
    stream.write_all(reason.as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with bytes unread would reset the connection, and might take the reason with it.
    tokio::io::copy(&mut stream.take(MAX_DRAINED), &mut tokio::io::sink()).await?;
    Ok(())
}
