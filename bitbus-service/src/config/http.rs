//! The `[http]` table.

use super::values::{Listen, Token};
use bitbus::ConfigError;
use bitbus_config::{Entry, Mistake, Table};

/// Where the page and the API are served, and to whom.
#[derive(Clone, PartialEq)]
pub struct HttpConfig {
    pub listen: Listen,
    pub token: Option<Token>,
    pub read_token: Option<Token>,
    /// Names under which the service is reached, beyond its own address.
    pub hosts: Vec<String>,
    pub max_upload_mb: u32,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self {
            listen: Listen::default(),
            token: None,
            read_token: None,
            hosts: Vec::new(),
            max_upload_mb: 1024,
        }
    }
}

/// The result is not checked yet, since the environment may still give it a token.
pub(super) fn read(table: &Table) -> Result<HttpConfig, Mistake> {
    table.expect_keys(&["listen", "token", "read_token", "hosts", "max_upload_mb"])?;
    let mut config = HttpConfig::default();
    if let Some(entry) = table.find("listen") {
        config.listen = entry.parsed_joined()?;
    }
    config.token = table.get("token", Entry::parsed_joined)?;
    config.read_token = table.get("read_token", Entry::parsed_joined)?;
    for host in table.list("hosts") {
        config.hosts.push(host.exact_text()?.to_owned());
    }
    if let Some(entry) = table.find("max_upload_mb") {
        config.max_upload_mb = entry.whole(0..=u32::MAX.into())?;
    }
    Ok(config)
}

impl HttpConfig {
    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        let Listen(address) = self.listen;
        let has_token = self.token.is_some() || self.read_token.is_some();
        if !address.ip().to_canonical().is_loopback() && !has_token {
            return Err(ConfigError::new(format!(
                "{address} can be reached from other machines: listen on 127.0.0.1, or set a token"
            )));
        }
        if self.token.is_some() && self.token == self.read_token {
            return Err(ConfigError::new(
                "the read-only token is the same as the full one: make it different",
            ));
        }
        for host in &self.hosts {
            if host.is_empty() || host.contains(['/', '*', ' ']) {
                return Err(ConfigError::new(format!(
                    "{host:?} is not a host: write just its name, as in lab.example.org"
                )));
            }
        }
        Ok(())
    }
}

/// What the command line and the environment say, which overrides the file.
#[derive(Clone, Default)]
pub struct HttpOverrides {
    pub listen: Option<Listen>,
    pub token: Option<Token>,
    pub read_token: Option<Token>,
}

impl HttpOverrides {
    /// The settings in force, or `None` if nothing is served. A token alone does not turn HTTP on.
    ///
    /// # Errors
    ///
    /// If the result is open to other machines without a token, has the same token twice, or has a
    /// host that is no name.
    pub fn apply(&self, configured: Option<HttpConfig>) -> Result<Option<HttpConfig>, ConfigError> {
        if configured.is_none() && self.listen.is_none() {
            return Ok(None);
        }
        let mut config = configured.unwrap_or_default();
        config.listen = self.listen.unwrap_or(config.listen);
        config.token = self.token.clone().or(config.token);
        config.read_token = self.read_token.clone().or(config.read_token);
        config.check()?;
        Ok(Some(config))
    }
}
