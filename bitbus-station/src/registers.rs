//! The ports and the memory that an application exposes to RAC.

use bitbus_core::internal::lock;
use std::sync::{Arc, Mutex};

/// Bytes that the application lets RAC reach, as I/O ports or as memory.
///
/// Both methods run while the master waits for an answer, so they must return at once.
pub trait Registers: Send + Sync + 'static {
    /// The byte at `address`, or `None` if it is not exposed.
    fn read(&self, address: u16) -> Option<u8>;

    /// Changes the byte at `address`, and says whether that is allowed.
    fn write(&self, address: u16, value: u8) -> bool;
}

/// Plain shared bytes, from address 0.
impl Registers for Arc<Mutex<Vec<u8>>> {
    fn read(&self, address: u16) -> Option<u8> {
        lock(self).get(usize::from(address)).copied()
    }

    fn write(&self, address: u16, value: u8) -> bool {
        let mut bytes = lock(self);
        let Some(byte) = bytes.get_mut(usize::from(address)) else {
            return false;
        };
        *byte = value;
        true
    }
}
