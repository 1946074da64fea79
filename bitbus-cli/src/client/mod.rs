//! The API's client.

mod http;
mod routes;

pub use http::Client;
