//! `--http` and its tokens: how `master` and `demo` serve the page and the API.

use crate::output::note;
use bitbus_service::Service;
use bitbus_service::internal::config::{HttpOverrides, Listen, Token};
use clap::Args;

#[derive(Args)]
pub struct HttpArgs {
    /// Serve the page and the API here, as in 127.0.0.1:8149. Port 0 takes a free port. Any address but loopback needs a token
    #[arg(long, value_name = "ADDR")]
    pub http: Option<Listen>,
    /// The secret that HTTP clients must present
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
    /// A secret that lets HTTP clients read, but change nothing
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

/// Says where the page really is, which matters when the system chose the port.
pub fn announce_page(service: &Service) {
    if let Some(address) = service.http_address() {
        note(format_args!("The page is at http://{address}/"));
    }
}
