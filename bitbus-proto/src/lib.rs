//! The bitbus protocol above the link. It does no I/O, reads no clock and spawns nothing, and it
//! is `no_std`.
//!
//! It stands on `bitbus-link`, which has the frames. Applications use a *driver* of this crate,
//! which brings the line and the clock: `bitbus` on tokio, or `bitbus-embedded` in firmware. Use
//! this crate itself to write a driver for another runtime.
//!
//! - The two roles, as state machines that take frames and the time, and return frames, things to
//!   do and a deadline: `master` and [`station`]. Each module explains its half of a command's path.
//! - The layouts: [`message`], [`rac`], the nine [`function`]s, the [`extension`]s, [`service`] and
//!   [`result`] codes, [`points`] and [`time`].
//!
//! The master needs the default feature `alloc`. The station needs no heap: see [`memory`].
//!
//! # A command, with no line at all
//!
//! ```
//! use bitbus_link::{Address, Timing};
//! use bitbus_proto::master::{self, Done, Engine, Options, Purpose, Work};
//! use bitbus_proto::memory::{Bytes, Pool};
//! use bitbus_proto::message::BufferSize;
//! use bitbus_proto::rac::NodeInfo;
//! use bitbus_proto::station::{self, Action, Effect, Node, PoolObjects};
//! use bitbus_proto::{Error, Instant};
//!
//! const OPEN_VALVE: u8 = 0x10;
//! // Nothing is lost here, so nothing times out, and the clock can stand still.
//! const NOW: Instant = Instant::START;
//!
//! /// Drives both ends until the master's call has finished.
//! fn run(engine: &mut Engine, node: &mut Node<PoolObjects<'_>, 1>) -> Result<Done, Error> {
//!     loop {
//!         let mut frames = Vec::new();
//!         engine.advance(NOW, &mut frames);
//!         for frame in &frames {
//!             let action = node.handle_frame(frame, NOW);
//!             if let Some(Action::Command { call, receipt: Some(receipt) }) = action {
//!                 assert_eq!(call[0], OPEN_VALVE);
//!                 // A reply is a result byte, 0 for success, and a body.
//!                 node.reply(receipt, Bytes::Borrowed(b"\0done"));
//!             }
//!         }
//!         node.advance(NOW, |frame| {
//!             engine.handle_frame(frame, NOW);
//!         });
//!         if let Some((_call, result)) = engine.poll_finished() {
//!             return result;
//!         }
//!     }
//! }
//!
//! let address = Address::new(27)?;
//! let pool = Pool::<2, 64>::new();
//! let mut settings = station::Settings::new(address, NodeInfo::new("valve", BufferSize::default()));
//! settings.offer(OPEN_VALVE, Effect::Changes);
//! let mut node = Node::new(settings, PoolObjects::new(pool.memory()));
//!
//! let random_seed = 4149;
//! let mut engine = Engine::new(master::Settings::new(random_seed), Timing::default());
//! engine.open(address, Options::default(), Purpose::Work, NOW)?;
//! let Done::Link(link) = run(&mut engine, &mut node)? else {
//!     unreachable!("opening gives a link")
//! };
//!
//! let command = Work::Command(vec![OPEN_VALVE]);
//! engine.submit(address, link.id, command, Options::default(), NOW)?;
//! assert_eq!(run(&mut engine, &mut node)?, Done::Body(b"done".to_vec()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;

mod checksum;
#[cfg(feature = "alloc")]
mod config_error;
#[cfg(feature = "alloc")]
mod describe;
#[cfg(feature = "alloc")]
mod error;
pub mod extension;
#[cfg(feature = "alloc")]
mod failure;
// `bitbus-core`, both roles and `bitbus-embedded` need it for the layouts of their own functions.
#[doc(hidden)]
pub mod fields;
pub mod function;
mod instant;
#[cfg(feature = "alloc")]
pub mod master;
pub mod memory;
pub mod message;
pub mod points;
pub mod rac;
pub mod result;
pub mod service;
mod sets;
pub mod station;
#[cfg(feature = "alloc")]
pub mod status;
// The same crates need it to cut and check texts as the protocol does.
#[doc(hidden)]
pub mod text;
pub mod time;

#[cfg(feature = "alloc")]
pub use config_error::ConfigError;
#[cfg(feature = "alloc")]
pub use describe::{describe_frame, describe_message};
#[cfg(feature = "alloc")]
pub use error::{Cause, Error, Refusal, decode_reply, join_call};
pub use extension::Priority;
#[cfg(feature = "alloc")]
pub use failure::{Failure, HandlerResult, encode_reply};
pub use instant::Instant;
#[cfg(feature = "alloc")]
pub use text::printable;
