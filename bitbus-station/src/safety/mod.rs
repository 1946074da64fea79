//! What a station does by itself to keep its bench safe.

mod assemble;
mod interlock;
mod kept;
mod latch;
mod safe_state;
mod settings;

pub(crate) use assemble::{Declarations, Safeguards};
pub use settings::{Interlock, Safety};
