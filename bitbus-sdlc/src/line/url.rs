//! A line's URL: what it may say, and how each kind of line is opened from it.

use super::connection::Connection;
use super::deferred::Deferred;
use super::interface::{BoxFuture, TOO_SLOW_FOR_STATIONS};
use super::keyed::{Authenticator, Key, KeyWatch, Keyring};
use super::listen::{Acceptor, Listener};
use super::redial::Redial;
use super::tcp::Transport;
use super::url_syntax::{UrlOption, UrlParts};
use super::{Line, SerialStream, tcp};
use crate::{Encoding, Timing};
use bitbus_common::task::spawn_blocking;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, io};
use tokio::net::TcpListener;

const DEFAULT_BAUD: u32 = 115_200;
const FORMS: &str = "write serial:/dev/ttyUSB0?baud=115200, tcp://HOST:PORT, tcp-listen://HOST:PORT, rfc2217://HOST:PORT or io4edge://HOST:PORT";

/// Why a line could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// The URL makes no sense.
    #[error("{0}")]
    BadUrl(String),
    /// The system refused.
    #[error("cannot open {url}: {error}")]
    Open {
        /// The line as it was written.
        url: String,
        /// What the system said.
        error: io::Error,
    },
}

#[derive(Clone, Debug, PartialEq)]
enum Endpoint {
    Serial {
        device: PathBuf,
        rs485: bool,
    },
    Connect(String),
    Rfc2217(String),
    #[cfg(feature = "io4edge")]
    Io4edge(String),
    Listen {
        host_and_port: String,
        allow_remote: bool,
    },
}

impl Endpoint {
    fn parse(text: &str, parts: &UrlParts<'_>) -> Result<Self, String> {
        match parts.scheme.as_str() {
            "serial" if !parts.place.is_empty() => Ok(Self::Serial {
                device: parts.place.into(),
                rs485: false,
            }),
            "tcp" => Ok(Self::Connect(host_and_port(parts)?)),
            "tcp-listen" => Ok(Self::Listen {
                host_and_port: listening_place(parts)?,
                allow_remote: false,
            }),
            "rfc2217" => Ok(Self::Rfc2217(host_and_port(parts)?)),
            #[cfg(feature = "io4edge")]
            "io4edge" => Ok(Self::Io4edge(host_and_port(parts)?)),
            #[cfg(not(feature = "io4edge"))]
            "io4edge" => Err(
                "this build has no io4edge: turn on the crate's feature of that name".to_owned(),
            ),
            _ => Err(format!("{text:?} is not a line: {FORMS}")),
        }
    }

    /// The timing of a URL that has no options. Plain TCP has no rate.
    fn default_timing(&self) -> Timing {
        let timing = Timing::default();
        match self {
            Self::Serial { .. } | Self::Rfc2217(_) => {
                timing.with_rate(DEFAULT_BAUD, Encoding::Octet)
            }
            #[cfg(feature = "io4edge")]
            Self::Io4edge(_) => {
                timing.with_rate(super::io4edge::DEFAULT_RATE, Encoding::BitSynchronous)
            }
            Self::Connect(_) | Self::Listen { .. } => timing,
        }
    }
}

/// Which of [`LineUrl`]'s methods is opening the line.
#[derive(Clone, Copy, PartialEq)]
enum Opening {
    Usual,
    EvenIfAbsent,
    InBackground,
    ToListen,
}

impl Opening {
    /// How long the first try to connect may take.
    fn time_limit(self) -> Duration {
        match self {
            Self::EvenIfAbsent | Self::InBackground => tcp::HURRIED_TIMEOUT,
            Self::Usual | Self::ToListen => tcp::CONNECT_TIMEOUT,
        }
    }
}

/// Names a line: `serial:DEVICE`, `tcp://HOST:PORT`, `tcp-listen://HOST:PORT`,
/// `rfc2217://HOST:PORT` or, with that feature, `io4edge://HOST:PORT`. Options follow `?`, joined by `&`.
///
/// | Option | Meaning |
/// | --- | --- |
/// | `baud=115200` | The rate. On TCP, that of the serial port behind a device server. |
/// | `timeout=80ms` | How long an answer may take beyond its time on the wire. |
/// | `turnaround=10ms` | A pause between hearing and sending. |
/// | `echo` | The adapter repeats what is sent. Without this it is found out. |
/// | `rs485` | Serial only: the kernel switches the driver. |
/// | `key=FILE` | TCP only: both ends prove that they have this [key](super::create_key), and encrypt. |
/// | `allow-remote` | Listening only: permits an address other than loopback with no key. |
///
/// Give a time its unit. A bare number is milliseconds, and opening the line logs a warning.
#[derive(Clone, Debug, PartialEq)]
pub struct LineUrl {
    text: String,
    endpoint: Endpoint,
    key: Option<PathBuf>,
    timing: Timing,
    warnings: Warnings,
}

/// What the writer of a URL may not have meant.
///
/// It is logged when the line is opened, because a program parses its flags before it has a log.
#[derive(Clone, Debug, Default)]
struct Warnings {
    messages: Vec<String>,
    /// Shared by the URL's clones, so that opening the line again does not repeat them.
    were_taken: Arc<AtomicBool>,
}

impl PartialEq for Warnings {
    fn eq(&self, other: &Self) -> bool {
        self.messages == other.messages
    }
}

/// Opens the line that `url` names. See [`LineUrl`] and [`LineUrl::open`].
///
/// # Errors
///
/// [`LineError::BadUrl`] if `url` names no line, and otherwise as [`LineUrl::open`].
pub async fn open(url: &str) -> Result<Box<dyn Line>, LineError> {
    url.parse::<LineUrl>()?.open().await
}

impl LineUrl {
    /// Whether the line waits for the other end to connect.
    pub fn listens(&self) -> bool {
        matches!(self.endpoint, Endpoint::Listen { .. })
    }

    /// Whether it leads to a device server or another node by connecting. `bitbus-cli` warns
    /// before it sniffs such a line.
    #[doc(hidden)]
    pub fn connects(&self) -> bool {
        matches!(self.endpoint, Endpoint::Connect(_) | Endpoint::Rfc2217(_))
    }

    /// Whether it leads to real BITBUS signalling, and so to nodes of other makes.
    /// `bitbus-cli` and `bitbus-service` then make the master careful of those.
    #[doc(hidden)]
    pub fn is_synchronous(&self) -> bool {
        #[cfg(feature = "io4edge")]
        return matches!(self.endpoint, Endpoint::Io4edge(_));
        #[cfg(not(feature = "io4edge"))]
        false
    }

    /// Why no station can work on this line, if that is so. `bitbus-cli` and `bitbus-branch` refuse
    /// such a line before they open it.
    #[doc(hidden)]
    pub fn unfit_for_stations(&self) -> Option<&'static str> {
        self.is_synchronous().then_some(TOO_SLOW_FOR_STATIONS)
    }

    fn set_rate(&mut self, baud: u32) {
        let encoding = if self.is_synchronous() {
            Encoding::BitSynchronous
        } else {
            Encoding::Octet
        };
        self.timing = self.timing.with_rate(baud, encoding);
    }

    /// The same line at another rate, if this end can set that. `bitbus-cli` searches rates with it.
    #[doc(hidden)]
    pub fn at_rate(&self, baud: u32) -> Option<Self> {
        if let Endpoint::Connect(_) | Endpoint::Listen { .. } = self.endpoint {
            return None;
        }
        let mut url = self.clone();
        url.set_rate(baud);
        Some(url)
    }

    /// Like [`relative_to`](Self::relative_to), and fails if the key cannot be used. It blocks.
    /// `bitbus-service` and `bitbus-branch` check their files with it.
    #[doc(hidden)]
    pub fn written_in(self, folder: &Path) -> io::Result<Self> {
        let url = self.relative_to(folder);
        url.read_keys()?;
        Ok(url)
    }

    /// Takes a relative path of the key to be relative to `folder`. `bitbus-branch` needs that for a
    /// URL in `station.toml`.
    #[doc(hidden)]
    pub fn relative_to(self, folder: &Path) -> Self {
        Self {
            key: self.key.map(|key| folder.join(key)),
            ..self
        }
    }

    /// The key's file, or a listener's folder of them. `bitbus-service` and `bitbus-branch` keep it
    /// out of the line's reach.
    #[doc(hidden)]
    pub fn key_path(&self) -> Option<&Path> {
        self.key.as_deref()
    }

    /// The warnings about the URL's text, unless they were taken or logged before.
    ///
    /// `bitbus-service` and `bitbus-branch` show them when they check a file and open no line.
    #[doc(hidden)]
    pub fn take_warnings(&self) -> &[String] {
        let were_taken = self.warnings.were_taken.swap(true, Ordering::Relaxed);
        if were_taken {
            return &[];
        }
        &self.warnings.messages
    }

    fn log_warnings(&self) {
        for warning in self.take_warnings() {
            tracing::warn!("{warning}");
        }
    }

    /// Fails if a key cannot be used, since that is a mistake and not an outage. A listener gets its
    /// authenticator.
    fn read_keys(&self) -> io::Result<Option<Authenticator>> {
        let Some(path) = &self.key else {
            return Ok(None);
        };
        if !self.listens() {
            Key::read(path)?;
            return Ok(None);
        }
        let mut ring = Keyring::read(path);
        if let Some(problem) = ring.problems.pop() {
            return Err(problem);
        }
        Ok(Some(Authenticator::new(path.clone(), ring)))
    }

    async fn read_keys_without_blocking(&self) -> io::Result<Option<Authenticator>> {
        if self.key.is_none() {
            return Ok(None);
        }
        let url = self.clone();
        spawn_blocking(move || url.read_keys()).await?
    }

    /// Opens the line. A serial port must exist and a listening address must be free, but a TCP
    /// peer may come later. From then on the line reopens itself whenever it fails.
    ///
    /// # Errors
    ///
    /// [`LineError::Open`] if the port is absent, busy or cannot be set up, if the address cannot be
    /// listened on, or if the key is missing or damaged. [`LineError::BadUrl`] if a listener's host
    /// turns out not to be loopback, and it has neither `key` nor `allow-remote`.
    pub async fn open(&self) -> Result<Box<dyn Line>, LineError> {
        self.open_with(Opening::Usual).await
    }

    /// Like [`open`](Self::open), but a serial port that is not plugged in gives a line that is down
    /// until it is. So does a host that has not answered within half a second.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open), apart from an absent port.
    pub async fn open_even_if_absent(&self) -> Result<Box<dyn Line>, LineError> {
        self.open_with(Opening::EvenIfAbsent).await
    }

    /// Gives the line at once. It is down until it can be opened, and keeps trying whatever the
    /// cause: a port that is taken or absent, an address that is not yet assigned, a missing key.
    ///
    /// The future gives what [`open`](Self::open) would have made of the first try, and may be
    /// dropped. Must be called inside a tokio runtime.
    pub fn open_in_background(
        &self,
    ) -> (
        Box<dyn Line>,
        impl Future<Output = Result<(), LineError>> + Send + use<>,
    ) {
        let url = self.clone();
        let (line, first_outcome) =
            Deferred::new(self.timing, self.unfit_for_stations(), move || {
                let url = url.clone();
                Box::pin(async move { url.open_with(Opening::InBackground).await })
            });
        let dropped = self.cannot_open(io::ErrorKind::Interrupted.into());
        let first_try = async { first_outcome.await.unwrap_or(Err(dropped)) };
        (Box::new(line), first_try)
    }

    /// Like [`open`](Self::open), for a caller that never sends. An adapter's sender then stays off.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub async fn open_to_listen(&self) -> Result<Box<dyn Line>, LineError> {
        self.open_with(Opening::ToListen).await
    }

    fn cannot_open(&self, error: io::Error) -> LineError {
        LineError::Open {
            url: self.text.clone(),
            error,
        }
    }

    fn baud(&self) -> u32 {
        self.timing.rate().unwrap_or(DEFAULT_BAUD)
    }

    /// Boxed and never inlined, so that the crates which open lines do not compile it again.
    #[inline(never)]
    fn open_with(&self, opening: Opening) -> BoxFuture<'_, Result<Box<dyn Line>, LineError>> {
        Box::pin(self.open_endpoint(opening))
    }

    async fn open_endpoint(&self, opening: Opening) -> Result<Box<dyn Line>, LineError> {
        self.log_warnings();
        let keys = self.read_keys_without_blocking().await;
        let authenticator = keys.map_err(|error| self.cannot_open(error))?;

        match self.endpoint.clone() {
            Endpoint::Serial { device, rs485 } => self.open_port(device, rs485, opening).await,
            Endpoint::Connect(place) => {
                let transport = match &self.key {
                    Some(path) => Transport::Keyed(KeyWatch::new(path.clone())),
                    None => Transport::Bare,
                };
                let line = tcp::connect(place, transport, self.timing, opening.time_limit()).await;
                Ok(Box::new(line))
            }
            Endpoint::Rfc2217(place) => {
                let transport = Transport::Telnet { baud: self.baud() };
                let line = tcp::connect(place, transport, self.timing, opening.time_limit()).await;
                Ok(Box::new(line))
            }
            #[cfg(feature = "io4edge")]
            Endpoint::Io4edge(place) => {
                let may_send = opening != Opening::ToListen;
                let line = super::io4edge::open(place, self.timing, may_send, opening.time_limit())
                    .await
                    .map_err(|error| self.cannot_open(error))?;
                Ok(Box::new(line))
            }
            Endpoint::Listen {
                host_and_port,
                allow_remote,
            } => {
                self.listen(&host_and_port, allow_remote, authenticator)
                    .await
            }
        }
    }

    async fn open_port(
        &self,
        device: PathBuf,
        rs485: bool,
        opening: Opening,
    ) -> Result<Box<dyn Line>, LineError> {
        let baud = self.baud();
        let may_be_absent = opening == Opening::EvenIfAbsent;
        let first = match open_serial(device.clone(), baud, rs485).await {
            Ok(connection) => Ok(connection),
            Err(error) if may_be_absent && error.kind() == io::ErrorKind::NotFound => Err(error),
            Err(error) => return Err(self.cannot_open(error)),
        };
        let line = Redial::new(first, self.timing, move || {
            Box::pin(open_serial(device.clone(), baud, rs485))
        });
        Ok(Box::new(line))
    }

    async fn listen(
        &self,
        place: &str,
        allow_remote: bool,
        authenticator: Option<Authenticator>,
    ) -> Result<Box<dyn Line>, LineError> {
        let failed = |error| self.cannot_open(error);
        let found = tokio::net::lookup_host(place).await.map_err(failed)?;
        let addresses: Vec<_> = found.collect();
        if !allow_remote && authenticator.is_none() {
            check_loopback(place, &addresses).map_err(LineError::BadUrl)?;
        }

        let socket = TcpListener::bind(&addresses[..]).await.map_err(failed)?;
        if addresses.iter().any(|address| address.port() == 0) {
            let address = socket.local_addr().map_err(failed)?;
            // The program shows this target whatever its level of logging.
            tracing::info!(target: "bitbus_sdlc::bound", "listening at tcp://{address}");
        }
        let acceptor = Acceptor::new(socket, authenticator);
        Ok(Box::new(Listener::new(acceptor, self.timing)))
    }

    fn set_option(&mut self, option: &UrlOption<'_>) -> Result<(), String> {
        match (option.name.as_str(), &mut self.endpoint) {
            ("baud", _) => {
                let baud = option.baud(DEFAULT_BAUD)?;
                #[cfg(feature = "io4edge")]
                if self.is_synchronous() {
                    super::io4edge::check_rate(baud).map_err(|error| error.to_string())?;
                }
                self.set_rate(baud);
            }
            ("timeout", _) => {
                let latency = option.duration(&mut self.warnings.messages)?;
                if latency.is_zero() {
                    return Err("timeout=0 leaves no time to answer: try timeout=80ms".to_owned());
                }
                self.timing = self.timing.with_latency(latency);
            }
            ("turnaround", _) => {
                let turnaround = option.duration(&mut self.warnings.messages)?;
                self.timing = self.timing.with_turnaround(turnaround);
            }
            ("echo", _) => self.timing = self.timing.with_echo(option.switch()?),
            ("rs485", Endpoint::Serial { rs485, .. }) => *rs485 = option.switch()?,
            ("key", Endpoint::Connect(_) | Endpoint::Listen { .. }) => {
                self.key = Some(key_path(option.value.unwrap_or_default())?);
            }
            ("allowremote", Endpoint::Listen { allow_remote, .. }) => {
                *allow_remote = option.switch()?;
            }
            _ => {
                let name = option.written_name;
                return Err(format!(
                    "{name:?} is not an option of this line: use baud, timeout, turnaround, echo, \
                     rs485 (serial only), key (tcp and tcp-listen) or allow-remote (tcp-listen only)"
                ));
            }
        }
        Ok(())
    }

    fn parse(text: &str) -> Result<Self, String> {
        let parts = UrlParts::split(text);
        let endpoint = Endpoint::parse(text, &parts)?;
        let mut url = Self {
            text: text.to_owned(),
            timing: endpoint.default_timing(),
            endpoint,
            key: None,
            warnings: Warnings::default(),
        };
        for option in &parts.options {
            url.set_option(option)?;
        }

        // An address is judged now. A host's name is judged on opening, once it has been looked up.
        if let Endpoint::Listen {
            host_and_port,
            allow_remote: false,
        } = &url.endpoint
            && url.key.is_none()
            && let Ok(address) = host_and_port.parse()
        {
            check_loopback(host_and_port, &[address])?;
        }
        Ok(url)
    }
}

/// A USB adapter that hangs can hold up its `open` for seconds.
async fn open_serial(
    device: PathBuf,
    baud: u32,
    rs485: bool,
) -> io::Result<Connection<SerialStream>> {
    let stream = spawn_blocking(move || SerialStream::open(&device, baud, rs485)).await??;
    Ok(Connection::new(stream.guard_settings()?))
}

fn check_loopback(place: &str, addresses: &[SocketAddr]) -> Result<(), String> {
    if addresses
        .iter()
        .all(|address| address.ip().to_canonical().is_loopback())
    {
        return Ok(());
    }
    Err(format!(
        "{place} can be reached from other machines, and this line has no authentication: \
         add ?key=FILE, listen on 127.0.0.1, or add ?allow-remote if the network is trusted"
    ))
}

/// A listener may ask for port 0, which lets the system choose a free one.
fn listening_place(parts: &UrlParts<'_>) -> Result<String, String> {
    match parts.place.strip_suffix(":0") {
        Some(host) if !host.is_empty() => Ok(parts.place.to_owned()),
        _ => host_and_port(parts),
    }
}

fn host_and_port(parts: &UrlParts<'_>) -> Result<String, String> {
    let place = parts.place;
    if !parts.has_host_and_port() {
        return Err(format!(
            "{place:?} needs a host and a port from 1 to 65535, as in 127.0.0.1:4149"
        ));
    }
    Ok(place.to_owned())
}

/// A URL is shown in logs and the API, so it must not hold the key itself.
fn key_path(path: &str) -> Result<PathBuf, String> {
    let is_key_itself = path.len() == 64 && path.bytes().all(|byte| byte.is_ascii_hexdigit());
    if path.is_empty() || is_key_itself {
        return Err(
            "key needs the name of a file that bitbus keygen has made, as in key=lab.key"
                .to_owned(),
        );
    }
    if path.starts_with("~/") {
        return Err("~ is not expanded in a URL: write the key's path in full".to_owned());
    }
    Ok(path.into())
}

impl FromStr for LineUrl {
    type Err = LineError;

    fn from_str(text: &str) -> Result<Self, LineError> {
        Self::parse(text.trim()).map_err(LineError::BadUrl)
    }
}

impl fmt::Display for LineUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
