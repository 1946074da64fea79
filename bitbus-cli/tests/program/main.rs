//! The `bitbus` program as real processes, on ptys and loopback sockets.
//!
//! `support` has what the tests share. The ignored ones need an outside program, which `.ci/run`
//! installs.

mod api;
mod bench;
mod commissioning;
mod config;
mod crashes;
mod decode;
mod default_server;
mod demo;
mod device_servers;
mod exchange;
mod firmware;
mod guard;
mod history;
mod io4edge;
mod keys;
mod mqtt;
mod outside_clients;
mod points;
mod ports;
mod raspberry_pi;
mod real_capture;
mod records;
mod released;
mod secrets;
mod soak;
mod stalled;
mod standby;
mod support;
mod twins;
mod unattended;
mod usage;
mod windows;
