//! An engine and a node with fixed memory, joined by function calls. There is no runtime, no clock
//! and no I/O.

mod commands;
mod faults;
mod pair;
