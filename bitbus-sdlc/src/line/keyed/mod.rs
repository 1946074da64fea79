//! TCP lines whose ends share a key. `docs/protocol.md` gives the handshake.

mod gate;
mod key;
mod session;

pub(super) use gate::Gate;
pub use key::create_key;
pub(super) use key::{Key, Keyring};
pub(super) use session::introduce;
