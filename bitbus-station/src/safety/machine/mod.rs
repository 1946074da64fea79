//! The logic that keeps a bench safe. It does no I/O, reads no clock and spawns nothing: it takes
//! events and the time, and gives [`Action`]s and a deadline.
//!
//! Each point that can be written has one owner, an [`Output`](output::Output). Operators, the
//! application, `keep`, the safe state and the interlocks all go through it, and it alone knows
//! what is wanted, by whom and since when, and what the instrument has confirmed. The [`Guard`]
//! holds the outputs, and decides what spans several of them.
//!
//! Take a cell that overheats while an operator's "on" is on its way to the supply:
//!
//! 1. The sample trips the interlock, which makes "off" the output's *demand*. The "on" is
//!    withdrawn, later ones are refused, and an urgent "off" is started.
//! 2. The "on" had already left, and ends after the "off" began. So that "off" proves nothing,
//!    whatever it reads back, and another is started.
//! 3. That one reads back off, which is *proof*. Without proof after 2 s the trip would show as
//!    unconfirmed, and until there is proof it cannot be reset.
//!
//! # The files
//!
//! A point is named by its *place* among those that were declared.
//!
//! - [`guard`] is the machine, and [`report`] what it shows. [`action`] is what goes in and comes
//!   out, and [`plan`] what was declared.
//! - [`output`] owns one point's value.
//! - [`interlock`] judges one input, and [`interlocks`] has their trips hold outputs. After a
//!   restart or a reload, [`inherit`] gives each saved trip back to its interlock.
//! - [`safe_state`] writes the safe values, and locks out the code that was running.
//! - [`kept`] is the value that the next start would [`restore`].
//! - [`run`] knows how the last run ended and whether the master is there, and [`incidents`] lists
//!   what people must be told. [`saving`] counts the changes that the disk must have.
//! - `model` is a test that visits every state of one switch.

mod action;
mod guard;
mod incidents;
mod inherit;
mod interlock;
mod interlocks;
mod kept;
#[cfg(test)]
mod model;
mod output;
mod plan;
mod report;
mod restore;
mod run;
mod safe_state;
mod saving;
#[cfg(test)]
pub(super) mod testing;

pub(crate) use action::{Action, Author, Now, Outcome, WriteId};
pub(crate) use guard::{Guard, ResetTarget};
pub(crate) use incidents::Incident;
pub(crate) use inherit::SAFE_STATE_NAME;
pub(crate) use plan::{Hold, Input, InterlockSpec, Plan, PointSpec};
pub(crate) use report::Indication;
pub(crate) use run::Start;
pub(crate) use safe_state::Trigger;
pub(crate) use saving::Disk;
