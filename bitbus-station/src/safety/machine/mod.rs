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

mod action;
mod guard;
mod incidents;
mod indication;
mod inherit;
mod interlock;
mod interlocks;
mod kept;
#[cfg(test)]
mod model;
mod output;
mod plan;
mod restore;
mod run;
mod safe_state;
#[cfg(test)]
pub(super) mod testing;

pub(crate) use action::{Action, Author, Now, Outcome, WriteId};
pub(crate) use guard::Guard;
pub(crate) use indication::{Disk, Indication};
pub(crate) use inherit::SAFE_STATE_NAME;
pub(crate) use plan::{Input, Plan, PointSpec, Rule};
pub(crate) use run::Start;
pub(crate) use safe_state::Occasion;
