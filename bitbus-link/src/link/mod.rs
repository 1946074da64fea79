//! Normal response mode, free of I/O and clocks.
//!
//! The line is used in *turns*: the master sends up to a window of frames, the last with the poll
//! bit, and the station answers likewise. What a turn leaves unacknowledged is sent again in the
//! next. While a link stays open, each message is delivered once and in order. When it is lost,
//! unacknowledged messages are dropped and never repeated on the next link.

mod echo;
mod master;
mod queue;
mod station;
mod timer;
mod window;

pub use echo::EchoFilter;
pub use master::{Answer, LinkChange, Loss, MasterLink};
pub use station::{Heard, StationLink};
pub use timer::TurnTimer;
pub use window::MAX_WINDOW;
