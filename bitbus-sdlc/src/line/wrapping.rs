//! The layer between a connection's frames and its stream.

use std::io;

/// What a connection's bytes travel in: encryption, or telnet's escapes.
pub(super) trait Wrapping: Send + Sync {
    /// Appends to `wire`.
    fn wrap(&mut self, plain: &[u8], wire: &mut Vec<u8>) -> io::Result<()>;

    /// Appends to `plain` all that is complete, and keeps the rest for the next call.
    fn unwrap(&mut self, wire: &[u8], plain: &mut Vec<u8>) -> io::Result<()>;
}
