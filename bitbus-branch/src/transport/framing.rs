//! What a protocol must do, so that a conversation can be held in it.

use std::time::Duration;

/// Something whole that an instrument has said.
pub(crate) struct Message {
    pub unit: u8,
    pub bytes: Vec<u8>,
}

/// Cuts what is heard into messages. `buffer` has the bytes that have made none yet.
pub(crate) trait Framing: Send {
    /// Takes the first whole message.
    fn take(&mut self, buffer: &mut Vec<u8>) -> Option<Message>;

    /// A request is about to be sent.
    fn sending(&mut self, request: &[u8], buffer: &mut Vec<u8>);

    /// The silence that ends a message, if nothing else does.
    fn ending_silence(&self) -> Option<Duration> {
        None
    }

    /// A message has ended in that way. This must make `take` find it.
    fn end(&mut self, _buffer: &mut Vec<u8>) {}

    /// Whether answers name their request, so that `take` never gives a late one.
    fn is_numbered(&self) -> bool {
        false
    }
}
