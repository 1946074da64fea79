//! Work that takes several orders.

pub(super) mod runner;
pub(super) mod stages;
