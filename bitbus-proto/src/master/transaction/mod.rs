//! Work that takes several orders, one after another: the steps of the paper's figure 11.
//!
//! In the paper's protocol an order is one short message, and is answered at once. Anything longer
//! goes through a *segment* on the station, and anything slower through a *mailbox*. A transaction
//! makes those objects, uses them and deletes them. It deletes them even when its caller has gone,
//! so that nothing stays allocated on the station. A token means nothing on the next link, so a
//! transaction stays on one.
//!
//! # Stages
//!
//! A closed-loop command with long arguments and a long reply goes through them all:
//!
//! ```text
//! Queued -> Create -> Download -> HandOver -> Fetch -> Upload -> Delete
//!                     (repeats)               |   ^    (repeats)
//!                                             v   |
//!                                             Pause
//! ```
//!
//! 1. `Create` makes a segment, and `Download` fills it with the command, a message at a time.
//! 2. `HandOver` tells the station to run it. The station takes the segment, and names a mailbox.
//! 3. `Fetch` asks that mailbox for the reply, with a `Pause` after each "nothing yet".
//! 4. `Upload` reads the segment that holds the reply, and `Delete` frees it.
//!
//! A command or reply that fits in one message needs no segment. Other work uses only some stages.
//!
//! **Only `HandOver` makes the command run**, and it is never submitted twice. A failure before it
//! is therefore "never sent", whatever became of that step. A failure after it is "unknown".
//!
//! # Files
//!
//! `stages.rs` has one transaction, which only says what its next order is. `runner.rs` has all of
//! them: it submits their orders, keeps their timers and limits their number.

mod runner;
mod stages;

pub(super) use runner::Transactions;
pub(super) use stages::{Goal, Transaction};
