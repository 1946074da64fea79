//! Serial ports as byte streams.

mod unix;

pub use unix::SerialStream;
