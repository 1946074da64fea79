//! The `[http]` table.

use super::values::{Listen, Token};
use bitbus::ConfigError;
use serde::Deserialize;

#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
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

impl HttpConfig {
    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        let has_token = self.token.is_some() || self.read_token.is_some();
        let bad_host = self
            .hosts
            .iter()
            .find(|host| host.is_empty() || host.contains(['/', '*', ' ']));
        let message = if !self.listen.0.ip().to_canonical().is_loopback() && !has_token {
            format!(
                "{} can be reached from other machines: listen on 127.0.0.1, or set a token",
                self.listen.0
            )
        } else if self.token.is_some() && self.token == self.read_token {
            "the read-only token is the same as the full one: make it different".to_owned()
        } else if let Some(host) = bad_host {
            format!("{host:?} is not a host: write just its name, as in lab.example.org")
        } else {
            return Ok(());
        };
        Err(ConfigError::new(message))
    }
}

/// What the command line and the environment say, which goes before the file.
#[derive(Clone, Default)]
pub struct HttpOverrides {
    pub listen: Option<Listen>,
    pub token: Option<Token>,
    pub read_token: Option<Token>,
}

impl HttpOverrides {
    /// Only the result is checked, since a file may leave its token to the environment. A token
    /// alone does not turn HTTP on.
    pub fn apply(&self, configured: Option<HttpConfig>) -> Result<Option<HttpConfig>, ConfigError> {
        let Some(mut config) = configured.or(self.listen.map(|_| HttpConfig::default())) else {
            return Ok(None);
        };
        config.listen = self.listen.unwrap_or(config.listen);
        config.token = self.token.clone().or(config.token);
        config.read_token = self.read_token.clone().or(config.read_token);
        config.check()?;
        Ok(Some(config))
    }
}
