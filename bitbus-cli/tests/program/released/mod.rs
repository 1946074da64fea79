//! Today's program beside a released one, which `.ci/check-releases` builds and names in
//! `BITBUS_RELEASED`. It runs `only_COMMIT` for that release alone, and `since_COMMIT` for later
//! ones too.
//!
//! A released program does not say which port a line has got, so these tests reserve their ports.

mod interface;
mod mixed;
mod only_641e8a7;
mod since_20c5010;
mod stored;

use crate::support::Lab;

/// One directory, as the released program and as today's use it.
fn old_and_new() -> (Lab, Lab) {
    let released = std::env::var_os("BITBUS_RELEASED").expect("run .ci/check-releases");
    let new = Lab::new();
    (new.with_program(released), new)
}
