//! The master's side of the protocol.
//!
//! A driver gives the [`Engine`] its callers' [`Work`], what it hears on the line, and the time.
//! After each it calls [`Engine::advance`], sends the frames from that, and passes on what
//! [`Engine::poll_finished`] and [`Engine::poll_event`] return.
//!
//! The names are SDLC's: the master's node is the *primary*, and each station a *secondary*.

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
