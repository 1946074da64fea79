//! What a station does by itself to keep its bench safe: interlocks, the safe state and kept
//! values.
//!
//! None of it waits for the master, the line, the disk or a handler before it acts. A trip is logged
//! only after its writes have been passed on. But a `tracing` subscriber that blocks would delay the
//! retries and any later trip, so the `bitbus` program and Python queue their logs, and a Rust
//! application should too.
//!
//! Only *proof* counts: an output is off once its hook has returned "off", which should be what the
//! instrument reads back, and no earlier "on" can still land. A point with no hook is confirmed at
//! once.
//!
//! # A trip, from the sample to the reset
//!
//! The interlock is `Interlock::on("temperature").above(45.0).set("output", false)`.
//!
//! 1. **A sample of 50 °C is stored**, by whichever thread measured it. The point's cell calls the
//!    observer that [`Safeguards`] gave it, which takes the [`shared`] lock and tells the
//!    [`machine`].
//! 2. **The machine trips the interlock**, and makes "off" the output's *demand*.
//! 3. **Before the lock is given up**, writes of "on" that are under way are cancelled, and the
//!    point `temperature_interlock` shows "tripped". Every write begins under the same lock, so
//!    each is either cancelled or refused.
//! 4. **The [`driver`] wakes**, and passes "off" to the output's hook as an urgent write. It also
//!    hands the trip to the [`state`](crate::state) file, so that a restart brings it back.
//! 5. **The hook returns "off"**, which is proof. Otherwise the next try begins 250 ms after this
//!    one has ended, and a hook that hangs ends only at its `write_timeout`. The point shows
//!    "unconfirmed" after the first failure, or after 2 s without proof or without a save.
//! 6. **The master raises an alarm.** It scans that point like any other. In `bitbus-master`,
//!    `monitor/checker.rs` makes alarms of the kinds `Tripped` and `Unconfirmed` from its value, and
//!    `alarms/follow.rs` lists them for the operator.
//! 7. **The trip lasts**, even when the cell has cooled. It refuses other values for the output. If
//!    a sample shows the output on, as after somebody has used the supply's panel, it is written
//!    again. After a restart, [`Guard::start`](machine::Guard::start) takes the trip from the state
//!    file, and "off" needs proof anew.
//! 8. **An operator resets it.** That is refused unless a sample shows that the cause is over, and
//!    the output has proof. A reset switches nothing back on.
//!
//! ```text
//!          a limit is passed, or the            a write or the save fails,
//!          input fails or goes stale            or takes over 2 s
//!  armed ─────────────────────────────▶ tripped ──────────────────────────▶ unconfirmed
//!    ▲   ◀─────────────────────────────         ◀──────────────────────────      │
//!    │     a reset, with the cause over         proof, and the trip is saved     │
//!    └───────────────────────────────────────────────────────────────────────────┘
//!          a reset, with the cause over, if only the save is lacking
//! ```
//!
//! The *safe state* writes every output's safe value in the same way, but holds nothing once that
//! is confirmed. It stops the code that was running instead, so that a test cannot switch on again.
//!
//! # The files
//!
//! - [`settings`]: what the application declares, which [`assemble`] turns into the machine's plan.
//! - [`machine`]: all the rules, with no I/O.
//! - [`shared`]: the machine behind its one lock.
//! - [`driver`]: the task that carries out its writes, saves it and keeps its time.
//! - [`safeguards`]: what the rest of the station calls.

mod assemble;
mod driver;
#[cfg(all(test, bitbus_loom))]
mod loom_models;
mod machine;
mod safeguards;
mod settings;
mod shared;

pub(crate) use assemble::{Declarations, Layout, RESET_COMMAND};
pub(crate) use machine::{Author, Start, Trigger};
pub(crate) use safeguards::Safeguards;
pub use settings::{Interlock, Safety};
