//! Today's program beside a released one, which `.ci/check-releases` builds and names in
//! `BITBUS_RELEASED`.

mod interface;
mod mixed;
mod stored;

use crate::support::Lab;

/// One directory, as the released program and as today's use it.
fn old_and_new() -> (Lab, Lab) {
    let released = std::env::var_os("BITBUS_RELEASED").expect("run .ci/check-releases");
    let new = Lab::new();
    (new.with_program(released), new)
}
