//! Reads bitbus's TOML files as people save them, and points at the line of each mistake.
//!
//! This crate is not public API: it may change in any release, and its siblings ask for its exact
//! version. `bitbus-service` reads `lab.toml` with it, and `bitbus-branch` reads `station.toml`.
//!
//! A file is parsed into a tree: a [`Table`] of [`Entry`]s, each of which knows where it was
//! written. The caller walks the tree. For each table it first refuses unknown keys, and then asks
//! each entry for the type that it needs. Whatever goes wrong, also in the caller's own checks,
//! becomes a [`Mistake`], which [`Sources`] shows with its file and line.
//!
//! ```
//! use bitbus_config::{Mistake, Sources, Table};
//! use std::time::Duration;
//!
//! fn read_period(sources: &mut Sources, text: &str) -> Result<Duration, Mistake> {
//!     let file = Table::parse(sources, "pump.toml".as_ref(), text)?;
//!     file.only("a pump", &[&["name", "period"]])?;
//!     file.needed("period")?.time()
//! }
//!
//! let period = read_period(&mut Sources::default(), "Period = '250ms'");
//! assert_eq!(period.unwrap(), Duration::from_millis(250));
//!
//! let mut sources = Sources::default();
//! let mistake = read_period(&mut sources, "name = 'P1'\nperoid = 2").unwrap_err();
//! assert_eq!(
//!     sources.describe(mistake),
//!     "pump.toml, line 2: a pump has no key \"peroid\": did you mean period?\n    peroid = 2"
//! );
//! ```
//!
//! A tree is used, and not serde, because the keys that a table may have depend on other keys,
//! tables inherit from those of other files, and no message may quote a secret.
//!
//! It is lenient wherever only one meaning is possible. A key may be in either case and have `-`
//! for `_`, a number may stand in quotes, and a single value counts as a list of one.

mod entry;
mod parse;
mod sources;
mod spelling;
mod table;

pub use entry::{Entry, Item};
pub use sources::{Mistake, Sources};
pub use spelling::nearest;
pub use table::Table;
