//! Instruments that speak lines of text, such as SCPI.

mod answer;
mod channel;
mod driver;
mod lines;
mod sync_query;
mod template;
mod units;

pub use channel::Channel;
pub use driver::Text;
