//! The client of a running master's HTTP API, for `--server` and for the Python package.
//!
//! It never repeats a request, and a failure says whether the request can have arrived: *never
//! sent* if no connection was made, and otherwise *outcome unknown*. A failure that the master
//! itself reports comes back as its own `Problem`.
//!
//! Work on a bus may rightly take hours, so a request has no time limit here. Instead
//! `Client::while_alive` asks the master a trivial question every second, and gives up when that
//! goes unanswered.
//!
//! - `http`: sending a request, and judging its failure.
//! - `routes`: a method for each route that the program uses.

mod http;
mod routes;

pub use http::Client;
pub(crate) use routes::partial_file_in;
