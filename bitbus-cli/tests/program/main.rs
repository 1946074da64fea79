//! The `bitbus` program as real processes, on ptys and loopback sockets.

mod crashes;
mod demo;
mod exchange;
mod ports;
mod support;
mod usage;
