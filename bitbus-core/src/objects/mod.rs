//! Segments and mailboxes, as in iRMX: the memory and the queues through which messages travel.
//!
//! A [`Segment`] is a block of up to 65,535 bytes. A [`Mailbox`] is a queue of [`Letter`]s. Each
//! station has a table of both, an [`Objects`], within a [`Quota`]. Commands and requests pass through
//! it by themselves: a reply that is too long for one frame waits there in a segment. The station's
//! application may use the same table, or a new one, for its own tasks.
//!
//! # Mailboxes
//!
//! Sending never waits. A letter may name the mailbox for its answer:
//!
//! ```
//! use bitbus::objects::{Letter, Objects, Quota};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), bitbus::wire::function::Status> {
//! let objects = Objects::new(Quota::default());
//! let jobs = objects.create_mailbox()?;
//! let answers = objects.create_mailbox()?;
//! objects.send(jobs, Letter::new(b"measure".to_vec()).with_reply_to(answers))?;
//!
//! // A worker, which would usually be another task with a clone of `objects`.
//! let job = objects.receive(jobs).await?;
//! if let Some(reply_to) = job.reply_to() {
//!     objects.send(reply_to, Letter::new(b"12.6 V".to_vec()))?;
//! }
//!
//! let answer = objects.receive(answers).await?;
//! assert_eq!(answer.data(), b"12.6 V");
//! # Ok(())
//! # }
//! ```
//!
//! # Segments
//!
//! The master reaches a segment by its 16-bit *token*. As in the protocol, to *download* is to write
//! into a segment, and to *upload* is to read from it.
//!
//! ```
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Master, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//! let station = Station::builder(address).start(bus.port())?;
//! let master = Master::builder().stations([address]).start(bus.port())?;
//!
//! let remote = master.station(address).create_segment(1000).await?;
//! remote.download(0, b"a waveform").await?;
//!
//! // A command would usually tell the station the token.
//! let segment = station.objects().find_segment(remote.token())?;
//! assert_eq!(station.objects().upload(segment, 2, 8)?, b"waveform");
//! # Ok(())
//! # }
//! ```
//!
//! Tokens are used again in the end, but a [`Segment`] or a [`Mailbox`] never comes to mean another.
//! What the master made or was handed is reclaimed if its link is lost and it does not come back for
//! it. What the application made stays until the application deletes it.

// `table` has all state and rules, and no lock. `handle` puts it behind one for the application, and
// `remote` is the station's way in on the master's behalf.

mod handle;
mod letter;
#[cfg(all(test, bitbus_loom))]
mod loom_models;
mod quota;
pub(crate) mod remote;
pub(crate) mod table;
mod token;

pub use handle::Objects;
pub use letter::Letter;
pub use quota::{Quota, Usage};
pub use token::{Mailbox, Segment};
