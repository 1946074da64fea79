//! The master's side of the protocol.
//!
//! A driver gives the [`Engine`] its callers' [`Work`], what it hears on the line, and the time.
//! After each it calls [`Engine::advance`], sends the frames from that, and passes on what
//! [`Engine::poll_finished`] and [`Engine::poll_event`] return. The [crate's front page](crate) has
//! an example.
//!
//! # The path of a command
//!
//! The names are SDLC's: the master's node is the *primary*, and each station a *secondary*.
//!
//! 1. The engine turns the work into one *order*, or into a *transaction* of several if the station
//!    has no extensions.
//! 2. The order waits in its station's secondary, on the link that the caller named.
//! 3. When the line is free, the primary chooses the station and the class of work for a *turn*.
//! 4. The secondary puts the order into frames, and the link repeats those until they are
//!    acknowledged.
//! 5. The reply comes in that turn's answer or a later one. The secondary finds the order that it
//!    belongs to, and the call finishes.
//!
//! # Why it runs at most once
//!
//! - Within a link, the station drops a repeated frame by its number: see [`bitbus_link::link`].
//! - No order crosses from one link to the next. Orders are stored inside their link's state, so
//!   ending the link fails every one of them.
//! - The error says whether it is safe to try again. It is [`NeverSent`](crate::Error::NeverSent)
//!   only if the station cannot have the whole order. Otherwise it is
//!   [`Unknown`](crate::Error::Unknown), and nothing submits the order again.
//! - An order keeps its tag or its task until its reply comes, even if its caller has gone. So a
//!   late reply cannot be taken for that of another order.
//!
//! # Files
//!
//! | File | Job |
//! | --- | --- |
//! | `engine.rs` | The public face, which turns work into orders and transactions |
//! | `call.rs`, `settings.rs`, `status.rs` | What goes in and what comes out |
//! | `transaction/` | Work that takes several orders |
//! | `primary/` | The line: whose turn it is, and how a turn ends |
//! | `secondary/` | One station: its link and its orders |
//! | `waiter.rs` | A caller's timeout, and the choice between "never sent" and "unknown" |
//! | `class.rs` | The classes of turn, and their shares of the line |
//! | `poller.rs`, `schedule/` | Which stations are awake, and when each is polled |
//! | `election/`, `held.rs` | Which master has the line, and the work that waits for a hand-over |
//! | `grant.rs` | The time that a station is given |
//! | `context.rs` | The time and the output queues, which every part is handed |
//! | `by_address.rs` | A table with a value for each station |

mod by_address;
mod call;
mod class;
mod context;
mod election;
mod engine;
mod grant;
mod held;
mod poller;
mod primary;
mod schedule;
mod secondary;
mod settings;
mod status;
mod transaction;
mod waiter;

pub use call::{CallId, Done, Event, Options, Request, Work};
pub use election::{GUEST, LAST_RANK};
pub use engine::Engine;
pub use grant::{TimeMark, time_grant};
pub use schedule::Polling;
pub use secondary::Purpose;
pub use settings::Settings;
pub use status::{
    Diagnosis, Duty, LineFaultKind, LineStatus, LinkCounters, LinkInfo, StationStatus,
};
