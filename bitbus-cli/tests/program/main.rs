//! The `bitbus` program as real processes, on ptys and loopback sockets.

mod api;
mod bench;
mod config;
mod crashes;
mod decode;
mod demo;
mod exchange;
mod firmware;
mod guard;
mod history;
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
