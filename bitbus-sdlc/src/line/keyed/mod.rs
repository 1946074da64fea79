//! TCP lines whose ends share a key. `docs/protocol.md` gives the handshake.

mod authenticator;
mod key;
mod revocation;
mod session;

pub(super) use authenticator::Authenticator;
pub(super) use key::{Key, Keyring};
pub use key::{MAX_KEY_FILE, create_key, is_key};
pub(super) use revocation::{KeyWatch, Revocation};
pub(super) use session::introduce;
