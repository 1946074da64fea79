//! The link: SDLC's normal response mode, free of I/O and clocks.
//!
//! A line loses and damages frames. The link turns it into a channel on which each message arrives
//! **once and in order**, for as long as the link stays open. When the link is lost, unacknowledged
//! messages are dropped, and are never repeated on the next link. Together these two rules are why
//! a command runs at most once.
//!
//! # Turns and numbers
//!
//! The line is used in *turns*. The master sends up to a window of frames, the last with the poll
//! bit, and the station answers likewise. A station never speaks unless it is polled.
//!
//! Each frame that carries a message has a number, Ns, which counts modulo 8. Every numbered frame
//! also has Nr, the number that its sender expects next, which acknowledges all before it. A
//! receiver takes only the number that it expects, and a sender repeats in its next turn whatever
//! is unacknowledged ("go-back-N").
//!
//! # States
//!
//! ```text
//! master    Disconnecting --UA--> Connecting --UA--> Open
//!           sends DISC            sends SNRM         sends information, or RR to poll
//!           It starts again after too much silence, a FRMR, or numbers that make no sense.
//!
//! station   Disconnected --SNRM--> NormalResponse
//!           answers FRMR           answers with information, RR, or RNR while it has no room
//!           It starts again after a DISC, or numbers that make no sense.
//! ```
//!
//! A station that has restarted is disconnected, so the master's next frame draws FRMR, and the
//! master knows that the link is gone.
//!
//! # An answer is lost
//!
//! The master cannot tell whether its order or the answer was lost, so it repeats the order. The
//! station knows the repeat by its number.
//!
//! ```
//! use bitbus_link::link::{MasterLink, StationLink};
//! use bitbus_link::{Address, Frame};
//!
//! /// Runs a turn, and returns how many messages the station was given in it.
//! fn turn(master: &mut MasterLink, station: &mut StationLink, lose_answer: bool) -> usize {
//!     let mut delivered = 0;
//!     master.begin_turn_with(|frame| {
//!         if station.handle_frame(frame).deliver {
//!             delivered += 1;
//!         }
//!     });
//!     if lose_answer {
//!         station.answer_with(|_lost| {});
//!         master.handle_timeout();
//!     } else {
//!         station.answer_with(|frame| {
//!             master.handle_frame(frame);
//!         });
//!     }
//!     delivered
//! }
//!
//! let address = Address::new(27)?;
//! let mut master = MasterLink::new(address, 8);
//! let mut station = StationLink::new(address);
//!
//! // DISC and then SNRM open the link.
//! turn(&mut master, &mut station, false);
//! turn(&mut master, &mut station, false);
//! assert!(master.is_open());
//!
//! // The order arrives, but the master does not learn that.
//! master.push(Frame::new(0, 0, b"open the valve")?);
//! assert_eq!(turn(&mut master, &mut station, true), 1);
//! assert!(!master.is_acknowledged());
//!
//! // The repeat is acknowledged, and is not delivered.
//! assert_eq!(turn(&mut master, &mut station, false), 0);
//! assert!(master.is_acknowledged());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Files
//!
//! | File | Job |
//! | --- | --- |
//! | `window.rs` | The numbering, which both ends share |
//! | `master.rs`, `station.rs` | The two ends |
//! | `timer.rs` | When the master gives up waiting for an answer |
//! | `echo.rs` | Drops one's own frames, where an adapter hears itself |
//! | `queue.rs` | Removes the front of a fixed queue |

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
