//! Segments and mailboxes, as in iRMX.
//!
//! A station keeps its own in an [`Objects`] table, which its application may use too.
//!
//! ```
//! use bitbus_core::objects::{Letter, Objects, Quota};
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), bitbus_core::function::Status> {
//! let objects = Objects::new(Quota::default());
//! let mailbox = objects.create_mailbox()?;
//! objects.send(mailbox, Letter::new(b"hello".to_vec()))?;
//! let letter = objects.receive_timeout(mailbox, std::time::Duration::from_secs(1)).await?;
//! assert_eq!(letter.data(), b"hello");
//! # Ok(()) }
//! ```

mod handle;
mod letter;
#[cfg(all(test, bitbus_loom))]
mod loom_models;
mod quota;
mod receive;
pub(crate) mod remote;
pub(crate) mod table;
mod token;

pub use handle::Objects;
pub use letter::Letter;
pub use quota::{Quota, Usage};
pub use token::{Mailbox, Segment};
