//! The arguments with which `master` and `demo` serve HTTP, and others reach them.

use crate::client::Client;
use crate::output::note;
use bitbus_service::Service;
use bitbus_service::internal::Problem;
use bitbus_service::internal::config::{HttpOverrides, Listen, Token};
use clap::Args;

#[derive(Args)]
pub struct HttpArgs {
    /// Serve the page and the API here, as in 127.0.0.1:8149. Beyond loopback it needs a token
    #[arg(long, value_name = "ADDR")]
    pub http: Option<Listen>,
    /// The secret that HTTP clients must present
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
    /// A secret that lets HTTP clients look but not touch
    #[arg(
        long,
        value_name = "TOKEN",
        env = "BITBUS_READ_TOKEN",
        hide_env_values = true
    )]
    read_token: Option<Token>,
}

impl HttpArgs {
    pub fn overrides(&self) -> HttpOverrides {
        HttpOverrides {
            listen: self.http,
            token: self.token.clone(),
            read_token: self.read_token.clone(),
        }
    }
}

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

pub fn announce_page(service: &Service) {
    if let Some(address) = service.http_address() {
        note(format_args!("The page is at http://{address}/"));
    }
}
