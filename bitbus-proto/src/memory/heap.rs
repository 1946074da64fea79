//! Memory from the heap.

use super::traits::{Buffer, Bytes, Full, List, Memory};
use crate::fields::Put;
use alloc::vec::Vec;

/// Memory that never runs out, so that only the protocol's own limits apply.
#[derive(Clone, Copy, Debug)]
pub struct Heap;

impl Memory for Heap {
    type Buffer = Vec<u8>;
    type List<T, const FEW: usize> = Vec<T>;

    fn buffer(self) -> Option<Vec<u8>> {
        Some(Vec::new())
    }

    fn spare(self) -> usize {
        usize::MAX
    }
}

impl Buffer for Vec<u8> {
    fn append(&mut self, bytes: &[u8]) -> Result<(), Full> {
        self.extend_from_slice(bytes);
        Ok(())
    }

    fn room(&self) -> usize {
        usize::MAX
    }
}

impl<T> List<T> for Vec<T> {
    const LIMIT: usize = usize::MAX;

    fn add(&mut self, item: T) -> Result<(), Full> {
        self.push(item);
        Ok(())
    }

    fn take_first(&mut self, wanted: impl FnMut(&T) -> bool) -> Option<T> {
        let index = self.iter().position(wanted)?;
        Some(self.remove(index))
    }
}

impl Bytes<'_, Vec<u8>> {
    /// The bytes, copied only if they are borrowed.
    pub fn into_vec(self) -> Vec<u8> {
        match self {
            Self::Borrowed(bytes) => bytes.to_vec(),
            Self::Owned(bytes) => bytes,
        }
    }

    /// The function or result byte, and the rest.
    pub fn split_code(self) -> Option<(u8, Vec<u8>)> {
        let code = *self.first()?;
        let rest = match self {
            // With room for a code again, so that an echo needs no second allocation.
            Self::Borrowed(bytes) => Vec::with_capacity(bytes.len()).bytes(&bytes[1..]),
            Self::Owned(mut bytes) => {
                bytes.remove(0);
                bytes
            }
        };
        Some((code, rest))
    }
}
