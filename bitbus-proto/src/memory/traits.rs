//! What the protocol asks of memory.

use crate::fields::Put;
use core::ops::{Deref, DerefMut};

/// There is no room for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Full;

/// A source of buffers and lists.
pub trait Memory: Copy {
    /// Holds an order, a reply or a segment. Dropping it frees it.
    type Buffer: Buffer;
    /// Holds at least `FEW` items.
    type List<T, const FEW: usize>: List<T>;

    /// An empty buffer, if one is spare.
    fn buffer(self) -> Option<Self::Buffer>;

    /// How many buffers are spare.
    fn spare(self) -> usize;

    /// A buffer for what may be held long. The last one is reserved, so that a reply can be made.
    fn lasting_buffer(self) -> Option<Self::Buffer> {
        if self.spare() > 1 {
            self.buffer()
        } else {
            None
        }
    }
}

/// Bytes that can be added to.
pub trait Buffer: DerefMut<Target = [u8]> {
    /// Adds all of `bytes` or none.
    ///
    /// # Errors
    ///
    /// [`Full`] if there are more than [`room`](Self::room).
    fn append(&mut self, bytes: &[u8]) -> Result<(), Full>;

    /// How many more bytes fit.
    fn room(&self) -> usize;
}

/// Fields are put without a check of each: a buffer that overflows becomes `None`.
impl<B: Buffer> Put for &mut Option<B> {
    fn bytes(self, bytes: &[u8]) -> Self {
        if let Some(buffer) = self {
            let appended = buffer.append(bytes);
            if appended.is_err() {
                *self = None;
            }
        }
        self
    }
}

/// Items in the order in which they were added.
pub trait List<T>: Default + DerefMut<Target = [T]> {
    /// The most that it holds.
    const LIMIT: usize;

    /// Adds an item at the end.
    ///
    /// # Errors
    ///
    /// [`Full`] if it holds [`LIMIT`](Self::LIMIT) items. The item is dropped then.
    fn add(&mut self, item: T) -> Result<(), Full>;

    /// Removes the first item that is `wanted`.
    fn take_first(&mut self, wanted: impl FnMut(&T) -> bool) -> Option<T>;
}

/// Bytes that are still in their frame, or in a buffer.
#[derive(Debug)]
pub enum Bytes<'a, B> {
    /// In a frame, or constant.
    Borrowed(&'a [u8]),
    /// In a buffer.
    Owned(B),
}

impl<B: Deref<Target = [u8]>> Deref for Bytes<'_, B> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Owned(buffer) => buffer,
        }
    }
}

impl<B> From<B> for Bytes<'_, B> {
    fn from(buffer: B) -> Self {
        Self::Owned(buffer)
    }
}
