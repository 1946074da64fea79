//! TCP lines whose ends share a key. `docs/protocol.md` gives the handshake's bytes.
//!
//! A key is a secret in a file that is copied to both ends. A listener may instead have a folder
//! with a key for each station, which then speaks for that address alone. A connection's life:
//!
//! 1. The connecting end names its key by an id, and sends the first message of a Noise handshake.
//! 2. The listener finds that key and answers. It does so in a task of its own, so a stranger who
//!    stalls holds up nothing.
//! 3. The connecting end sends an empty encrypted packet, which no replay can forge. Only now does
//!    the line see the connection.
//! 4. Frames travel in encrypted packets. Each end rereads its key's file now and then, and closes
//!    the connection when the key has gone or changed.
//!
//! | File | Job |
//! | --- | --- |
//! | `key` | Key files, and a listener's folder of them |
//! | `session` | Both ends' parts in the handshake, and the packets |
//! | `authenticator` | A listener's handshakes in progress |
//! | `revocation` | The rereading of keys that are in use |

mod authenticator;
mod key;
mod revocation;
mod session;

pub(super) use authenticator::Authenticator;
pub(super) use key::{Key, Keyring};
pub use key::{MAX_KEY_FILE, create_key, is_key};
pub(super) use revocation::{KeyWatch, Revocation};
pub(super) use session::initiate;
