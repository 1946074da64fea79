//! A laboratory as a service: its page, HTTP API, Prometheus metrics, MQTT bridge, history and
//! notices.
//!
//! It stands on the [`bitbus`] crate, which has the master and the stations, and it is what
//! `bitbus master` runs. Depend on it to give a master of your own the same page and API.
//!
//! # Serving your own master
//!
//! Give the master's [`Monitor`](bitbus::monitor::Monitor) to [`Service::builder`]:
//!
//! ```
//! use bitbus::monitor::Monitor;
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Master};
//! use bitbus_service::Service;
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let bus = SimBus::new(375_000);
//! let oven = Address::new(4)?;
//! let master = Master::builder().stations([oven]).start(bus.port())?;
//! let monitor = Monitor::builder(&master).start()?;
//!
//! let dir = tempfile::tempdir()?;
//! let service = Service::builder(dir.path())
//!     .line(&monitor)
//!     .listen(([127, 0, 0, 1], 0))
//!     .start()?;
//!
//! // Port 0 took a free port. The page is there until the service stops.
//! let address = service.http_address().ok_or("no HTTP is served")?;
//! assert_ne!(address.port(), 0);
//! service.shutdown().await;
//! # Ok(()) }
//! ```
//!
//! To run all that a `lab.toml` describes, its lines and masters too, as `bitbus master --config`
//! does, give a [`Config`] to [`Service::start`].
//!
//! Nothing here prints. It logs through `tracing`, with each write and command of the API at the
//! level `INFO`.
//!
//! # Its parts
//!
//! At the centre is the *laboratory*, in `lab/`: the lines, each with a master and a monitor, and
//! the one alarm board and history that they share. The other parts look at it or act through it.
//!
//! | Source | Job |
//! | --- | --- |
//! | `config/` | Reads and checks `lab.toml` |
//! | `builder.rs`, `launch.rs` | The two ways to start, which meet in `pending.rs` |
//! | `masters.rs`, `reload/` | Open the lines and start their masters, and change them later |
//! | `web/` | The API, the event stream, the metrics and the page |
//! | `operations.rs`, `raw.rs` | Work on one station, for the API and the command line alike |
//! | `report/`, `problem.rs` | The JSON of results and of failures |
//! | `export/` | The history as JSON, CSV or Parquet |
//! | `notices/`, `mqtt.rs`, `forward/` | Send alarms to people, state to a broker, and samples to a database |
//! | `health.rs` | Raises alarms of the disk, the history, the clocks and a crash |
//!
//! # Its threads
//!
//! - **The caller's runtime** has the masters and their monitors. The service adds only a reload,
//!   and each line's readings of its load and its clocks.
//! - **The thread `services`** has a runtime of its own, with HTTP, MQTT, notices, forwarding and
//!   the recording of the history. A slow client or a large export therefore delays no poll.
//! - **Blocking threads** do whatever waits for a disk, and make outgoing HTTP requests.
//!
//! The service reaches a line as any caller does, through a handle that only queues work for the
//! line's task.
//!
//! # The path of a request
//!
//! Take `PUT /api/stations/oven/points/setpoint` with the body `{"value": 80}`.
//!
//! 1. `web/server.rs` accepts the connection, if there are not too many.
//! 2. `web/guard.rs` checks the Host, the Origin and the token. Since the request changes
//!    something, `web/audit.rs` will log how it ends.
//! 3. The table in `web/api/mod.rs` picks the handler. `web/api/query_keys.rs` refuses a parameter
//!    that the route does not have.
//! 4. If the request has an `Idempotency-Key`, `web/idempotency.rs` sees that it runs at most once.
//! 5. `web/api/params.rs` finds the line and the [`StationHandle`](bitbus::master::StationHandle)
//!    of `oven`.
//! 6. The handler, in `web/api/points.rs`, calls `write` in `operations.rs`. That queues a command,
//!    and sleeps while the line's task sends it and gets the station's reply.
//! 7. The answer is a report as JSON. A failure at any step is a *problem*, whose outcome tells the
//!    client whether the write was never sent, was refused, or may have been done.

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
mod operations;
mod outbound;
mod parse;
mod pending;
#[allow(
    missing_docs,
    reason = "a doc comment would change the API's description"
)]
mod problem;
#[allow(
    missing_docs,
    reason = "a doc comment would change the API's description"
)]
mod raw;
mod reload;
#[allow(
    missing_docs,
    reason = "a doc comment would change the API's description"
)]
mod report;
mod runtime;
mod service;
mod tls;
mod web;

pub use builder::ServiceBuilder;
pub use config::Config;
pub use error::Error;
pub use lab::{FrameLog, ServedLine};
pub use service::Service;

/// What `bitbus-cli` and `bitbus-python` need of the service. It is not public API.
#[doc(hidden)]
pub mod internal {
    // `bitbus master` adds its frame log, its capture and its printing of events to each line.
    pub use crate::launch::start_hooked;
    pub use crate::masters::LineHooks;
    // `bitbus notify` tests the notifiers with no master.
    pub use crate::notices::send_tests;
    // `bitbus demo` binds its port before it starts its benches, and has a simulated clock.
    pub use crate::pending::PendingService;
    // Exit codes and Python's exceptions follow from the same outcomes as the API's failures.
    pub use crate::problem::{Outcome, Problem};

    /// The program makes a configuration from its flags, lets them override a file's, and explains
    /// a file for `--check`. Python does the like with its arguments.
    pub mod config {
        pub use crate::config::{
            HttpConfig, HttpOverrides, LineConfig, Listen, Source, Token, UNNAMED_LINE,
            check_standby, collect_warnings, dir, explain, lines, read, single_line,
        };
    }

    /// Python sends any request either to a [`LocalApi`](exchange::LocalApi) or through the
    /// program's HTTP client. This is what the two ways share.
    pub mod exchange {
        pub use crate::exchange::{Payload, Pieces, parse_method, request_target};
        pub use crate::outbound::agent_config;
        pub use crate::web::LocalApi;
    }

    /// The program and Python export a history's file with no master running.
    pub mod export {
        pub use crate::export::{FILE_NAME, Filter, Format, Shape, export, split_series};
    }

    /// The program's one-shot commands do on a line of their own what the API does on the master's.
    pub mod operations {
        pub use crate::operations::*;
    }

    /// The program's flags take the same text as the API's parameters.
    pub mod parse {
        pub use crate::parse::{Hex, hex, strip_hex_prefix};
    }

    /// The same for `bitbus message` and `bitbus rac` as [`operations`] is for the rest.
    pub mod raw {
        pub use crate::raw::*;
    }

    /// The program reads these from the API, and prints the same JSON itself.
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
