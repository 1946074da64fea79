//! Serves masters that the caller has started.

use crate::config::{HttpConfig, Listen, Name, Token, check_station_name};
use crate::error::Error;
use crate::lab::ServedLine;
use crate::pending::PendingService;
use crate::service::Service;
use bitbus::ConfigError;
use bitbus::history::Retention;
use std::net::SocketAddr;
use std::path::PathBuf;

/// Sets up a [`Service`] for masters of your own. Mistakes are reported by [`start`](Self::start).
#[must_use]
pub struct ServiceBuilder {
    dir: PathBuf,
    lines: Vec<ServedLine>,
    /// `None` serves no HTTP.
    listen: Option<Listen>,
    token: Option<String>,
    read_token: Option<String>,
    hosts: Vec<String>,
    history: Option<Retention>,
}

impl ServiceBuilder {
    pub(crate) fn new(dir: PathBuf) -> Self {
        Self {
            dir,
            lines: Vec::new(),
            listen: Some(Listen::default()),
            token: None,
            read_token: None,
            hosts: Vec::new(),
            history: None,
        }
    }

    /// Adds a line: a `&Monitor`, or a [`ServedLine`] to give it names. The service keeps its
    /// master running, and reads each station's clock now and then.
    pub fn line(mut self, line: impl Into<ServedLine>) -> Self {
        self.lines.push(line.into());
        self
    }

    /// Sets where HTTP is served, which is otherwise `127.0.0.1:8149`. Port 0 takes a free one. Any
    /// address but loopback needs a token.
    pub fn listen(self, address: impl Into<SocketAddr>) -> Self {
        self.listen_if(Some(address.into()))
    }

    /// With `None`, no HTTP is served. The Python package needs that for a master whose API is
    /// used only from its own process.
    #[doc(hidden)]
    pub fn listen_if(self, address: Option<SocketAddr>) -> Self {
        Self {
            listen: address.map(Listen),
            ..self
        }
    }

    /// Sets the secret that clients must present: 16 to 256 ASCII characters, with no spaces.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self {
            token: Some(token.into()),
            ..self
        }
    }

    /// Sets a second secret, which lets clients look but not touch.
    pub fn read_token(self, token: impl Into<String>) -> Self {
        Self {
            read_token: Some(token.into()),
            ..self
        }
    }

    /// Adds a name by which the service is reached, such as a proxy's. A request for any other
    /// name than these, `localhost` and its own address is refused.
    pub fn host(mut self, name: impl Into<String>) -> Self {
        self.hosts.push(name.into());
        self
    }

    /// Records samples and alarms. Without it, the page's plots begin empty.
    pub fn history(self, retention: Retention) -> Self {
        Self {
            history: Some(retention),
            ..self
        }
    }

    /// Starts serving. Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// - [`Error::Config`] if there is no line, if a name, token or host is not valid, if two lines
    ///   or two stations have one name, if an address other than loopback has no token, or if the
    ///   directory holds alarms or idempotency keys that a newer bitbus wrote.
    /// - [`Error::Listen`] if the address is taken, or is not this computer's.
    /// - [`Error::Directory`] or [`Error::History`] if the directory cannot be made, or the history
    ///   in it cannot be opened.
    /// - [`Error::Io`] if the system refuses something else, such as a thread.
    pub fn start(self) -> Result<Service, Error> {
        check_names(&self.lines)?;
        let http = HttpConfig {
            listen: self.listen.unwrap_or_default(),
            token: parse_token(self.token)?,
            read_token: parse_token(self.read_token)?,
            hosts: self.hosts,
            ..HttpConfig::default()
        };
        http.check()?;

        let http = self.listen.is_some().then_some(http);
        PendingService::open(&self.dir, http, self.history)?
            .storing_alarms()?
            .start(self.lines)
    }
}

fn parse_token(text: Option<String>) -> Result<Option<Token>, ConfigError> {
    match text {
        Some(text) => text.parse().map(Some).map_err(ConfigError::new),
        None => Ok(None),
    }
}

/// The API finds lines and stations by name, so each name must mean just one.
fn check_names(lines: &[ServedLine]) -> Result<(), ConfigError> {
    if lines.is_empty() {
        return Err(ConfigError::new(
            "there is no line: add a master's monitor with `line`",
        ));
    }

    let mut station_names = Vec::new();
    for (index, line) in lines.iter().enumerate() {
        if let Err(remedy) = line.name.parse::<Name>() {
            return Err(bad_name(&line.name, remedy));
        }
        let is_taken = lines[..index]
            .iter()
            .any(|earlier| earlier.name.eq_ignore_ascii_case(&line.name));
        if is_taken {
            return Err(bad_name(
                &line.name,
                "another line has this name: give each its own",
            ));
        }

        for name in line.names.values() {
            check_station_name(name, station_names.iter().copied())
                .map_err(|remedy| bad_name(name, remedy))?;
            station_names.push(name);
        }
    }
    Ok(())
}

fn bad_name(name: &str, remedy: &str) -> ConfigError {
    ConfigError::new(format!("{name:?} will not do: {remedy}"))
}
