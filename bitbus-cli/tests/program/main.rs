//! The `bitbus` program as real processes, on ptys and loopback sockets.

mod api;
mod bench;
mod commissioning;
mod config;
mod crashes;
mod decode;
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
mod real_capture;
mod records;
mod released;
mod soak;
mod support;
mod unattended;
mod usage;
mod windows;
