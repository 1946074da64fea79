//! `--server` and `--token`: how a command reaches a running master.

use crate::client::Client;
use bitbus_service::internal::Problem;
use bitbus_service::internal::config::Token;
use clap::Args;

#[derive(Args)]
pub struct ServerArgs {
    /// The running master
    #[arg(
        long,
        global = true,
        value_name = "URL",
        default_value = "http://127.0.0.1:8149"
    )]
    server: String,
    /// The secret that the server asks for
    #[arg(long, global = true, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
}

impl ServerArgs {
    pub fn client(&self) -> Result<Client, Problem> {
        Client::new(&self.server, self.token.clone(), None)
    }
}
