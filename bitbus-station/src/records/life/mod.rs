//! The steps of a record's life. They have no state of their own: each reads the disk, and changes
//! records through the [`Inventory`](super::inventory::Inventory).
//!
//! After each scan:
//!
//! 1. [`identify`] decides which record each file is, and [`origin`] how a new one arrived.
//! 2. [`observe`] notes in the record what was done to its file, and makes the record due.
//! 3. [`advance`] takes each record that is due to its next state, or says when to look again.
//!
//! They call on these for what is not plain growth:
//!
//! - [`verify`]: whether a file still begins with what was archived.
//! - [`rewrite`]: a file that does not, until it goes on as a new record.
//! - [`rotation`]: a truncated log whose bytes live on in a rotated copy.
//! - [`padding`]: a file that was made at its full size, and is filled from its start.
//! - [`removal`]: a file that has gone, perhaps with bytes still to give.
//!
//! # Which comes first
//!
//! A file may be padded, rewritten and rotated all at once. It is decided in this order:
//!
//! 1. **Is it rewritten?** It is if it is shorter than its copy, or fails its check. Padding plays
//!    no part in that: zeros that were held back are not archived, so to fill them is growth.
//! 2. **If so, was it rotated?** That is asked when it has settled or reached its deadline, and
//!    sooner if a new file with a rotated name is about to be offered. If a rotated copy begins with
//!    the archived bytes, the record moves there. Either way the file goes to a new record.
//! 3. **Is it padded?** This only limits how much is offered, of a record that is not rewritten or
//!    of that new one.
//!
//! A log with nothing acknowledged cannot fail a check. It is asked about rotation each time that
//! it advances, by its first page.

pub mod advance;
pub mod identify;
pub mod observe;
pub mod origin;
pub mod padding;
pub mod removal;
pub mod rewrite;
pub mod rotation;
pub mod verify;
