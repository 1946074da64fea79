//! `--server` and `--token`: how a command reaches a running master.
//!
//! There is one rule for every command that can go through a master. It asks the one at
//! [`DEFAULT_SERVER`], unless the user names another, or gives it something to work on by itself:
//! `--line`, `--config` or `--dir`. For `history`, a `history.sqlite` in the current directory
//! counts as that too.

use crate::client::Client;
use bitbus_service::internal::Problem;
use bitbus_service::internal::config::Token;
use clap::Args;
use std::time::Duration;

/// Where a master serves its API unless it is told otherwise.
const DEFAULT_SERVER: &str = "http://127.0.0.1:8149";

#[derive(Args)]
pub struct ServerArgs {
    /// The running master [default: http://127.0.0.1:8149]
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// The secret that the server asks for
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
}

impl ServerArgs {
    pub fn is_given(&self) -> bool {
        self.server.is_some()
    }

    /// The client of a command that cannot work without a master.
    pub fn client(&self) -> Result<Client, Problem> {
        self.client_or(None, None)
    }

    /// The client of a command that has an `alternative` to a master, such as "--line URL to use a
    /// line directly". The user is told of that if the default master cannot be reached.
    pub fn client_or(
        &self,
        alternative: Option<&str>,
        timeout: Option<Duration>,
    ) -> Result<Client, Problem> {
        let token = self.token.clone();
        if let Some(url) = &self.server {
            return Client::new(url, token, timeout);
        }

        let mut remedy = "Give --server URL if it serves HTTP elsewhere".to_owned();
        if let Some(alternative) = alternative {
            remedy += &format!(", or {alternative}");
        }
        Ok(Client::new(DEFAULT_SERVER, token, timeout)?.with_remedy(remedy))
    }
}
