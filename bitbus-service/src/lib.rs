//! A laboratory as a service: its page, HTTP API, Prometheus metrics, MQTT bridge, history and
//! notices.
//!
//! To serve a master of your own, give its [`Monitor`](bitbus::monitor::Monitor) to
//! [`Service::builder`]:
//!
//! ```
//! use bitbus::{Address, Master, monitor::Monitor, sim::SimBus};
//! use bitbus_service::Service;
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let (bus, dir) = (SimBus::new(375_000), tempfile::tempdir()?);
//! let master = Master::builder().stations([Address::new(4)?]).start(bus.port())?;
//! let monitor = Monitor::builder(&master).start()?;
//! let service = Service::builder(dir.path()).line(&monitor).listen(([127, 0, 0, 1], 0)).start()?;
//! assert!(service.http_address().is_some_and(|address| address.port() != 0));
//! service.shutdown().await;
//! # Ok(()) }
//! ```
//!
//! To run all that a `lab.toml` describes, its lines and masters too, as `bitbus master --config`
//! does, give a [`Config`] to [`Service::start`].
//!
//! Nothing here prints. It logs through `tracing`, with each write and command of the API at the
//! level `INFO`.

mod builder;
#[allow(missing_docs, reason = "all but `Config` is internal")]
mod config;
mod error;
mod exchange;
mod export;
mod forward;
mod health;
mod lab;
mod launch;
mod masters;
mod mqtt;
mod notices;
#[allow(missing_docs, reason = "internal")]
mod operations;
mod outbound;
mod outbound_tls;
mod parse;
mod pending;
#[allow(
    missing_docs,
    reason = "internal, and its comments are the API's description"
)]
mod problem;
#[allow(
    missing_docs,
    reason = "internal, and its comments are the API's description"
)]
mod raw;
mod reload;
#[allow(
    missing_docs,
    reason = "internal, and its comments are the API's description"
)]
mod report;
mod service;
mod sync;
mod tasks;
mod web;

pub use builder::ServiceBuilder;
pub use config::Config;
pub use error::Error;
pub use lab::{FrameLog, ServedLine};
pub use service::Service;

/// Shared with the `bitbus` program and the Python package, and not part of the public API.
#[doc(hidden)]
pub mod internal {
    pub use crate::launch::start_hooked;
    pub use crate::masters::LineHooks;
    pub use crate::notices::send_tests;
    pub use crate::pending::PendingService;
    pub use crate::problem::{Outcome, Problem};

    /// Python sends any request either to a [`LocalApi`](exchange::LocalApi) or through the
    /// program's HTTP client. This is what the two ways share.
    pub mod exchange {
        pub use crate::exchange::{Payload, Pieces, parse_method, request_target};
        pub use crate::outbound::agent_config;
        pub use crate::web::LocalApi;
    }

    pub mod config {
        pub use crate::config::{
            HttpConfig, HttpOverrides, LineConfig, Listen, Source, Token, UNNAMED_LINE,
            check_standby, dir, doubts, explain, lines, read, single_line,
        };
    }

    pub mod export {
        pub use crate::export::*;
    }

    pub mod operations {
        pub use crate::operations::*;
    }

    pub use bitbus_core::internal::system;

    pub mod parse {
        pub use crate::parse::*;
    }

    pub mod raw {
        pub use crate::raw::*;
    }

    pub mod report {
        pub use crate::report::*;
    }
}

/// Makes the manual's code run as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../docs/service.md")]
    mod service {}
}
