//! The firmware's station against the real master, on the simulated bus and the paused clock.

mod board;
mod line;
mod records;
mod services;
