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
    listen: Option<Listen>,
    token: Option<String>,
    read_token: Option<String>,
    hosts: Vec<String>,
    history: Option<Retention>,
}

impl Service {
    /// Begins to set up the page, the API and the metrics for masters of your own.
    ///
    /// `dir` is created if need be. It holds `history.sqlite`, the alarms in `.bitbus/`, and
    /// `.spool/` for files on their way between HTTP and a station.
    pub fn builder(dir: impl Into<PathBuf>) -> ServiceBuilder {
        ServiceBuilder {
            dir: dir.into(),
            lines: Vec::new(),
            listen: Some(Listen::default()),
            token: None,
            read_token: None,
            hosts: Vec::new(),
            history: None,
        }
    }
}

impl ServiceBuilder {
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

    /// With `None`, no HTTP is served.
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
    pub fn start(self) -> Result<Service, Error> {
        check_names(&self.lines)?;
        let parse = |token: Option<String>| {
            token
                .as_deref()
                .map(str::parse::<Token>)
                .transpose()
                .map_err(ConfigError::new)
        };
        let http = HttpConfig {
            listen: self.listen.unwrap_or_default(),
            token: parse(self.token)?,
            read_token: parse(self.read_token)?,
            hosts: self.hosts,
            ..HttpConfig::default()
        };
        http.check()?;
        PendingService::open(&self.dir, self.listen.map(|_| http), self.history)?
            .storing_alarms()?
            .start(self.lines)
    }
}

/// The API finds lines and stations by name, so each name must mean just one.
fn check_names(lines: &[ServedLine]) -> Result<(), ConfigError> {
    if lines.is_empty() {
        return Err(ConfigError::new(
            "there is no line: add a master's monitor with `line`",
        ));
    }
    let bad = |name: &str, mend: &str| ConfigError::new(format!("{name:?} will not do: {mend}"));
    let mut station_names = Vec::new();
    for (index, line) in lines.iter().enumerate() {
        line.name
            .parse::<Name>()
            .map_err(|mend| bad(&line.name, mend))?;
        if lines[..index]
            .iter()
            .any(|other| other.name.eq_ignore_ascii_case(&line.name))
        {
            return Err(bad(
                &line.name,
                "another line has this name: give each its own",
            ));
        }
        for name in line.names.values() {
            check_station_name(name, station_names.iter().copied())
                .map_err(|mend| bad(name, mend))?;
            station_names.push(name);
        }
    }
    Ok(())
}
