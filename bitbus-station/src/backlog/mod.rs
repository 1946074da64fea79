//! The samples that the master has not had.
//!
//! A master that records a history says how often it scans each point. Whenever a scan is overdue,
//! the station takes the sample itself, and keeps it until the master has stored it.

mod pages;
mod plan_file;
mod sampler;
mod stamp;
mod watchlist;

pub(crate) use sampler::Backlog;
