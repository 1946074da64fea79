//! Memory of a fixed size, for firmware.

use super::traits::{Buffer, Full, List, Memory};
use arrayvec::ArrayVec;
use core::cell::{RefCell, RefMut};
use core::ops::{Deref, DerefMut};

/// `COUNT` buffers of `BYTES` each, for a station with no heap. It needs at least two.
///
/// `BYTES` limits a command, a reply and a segment. `COUNT` limits how many are held at once. With the
/// extensions a segment is moved through a second buffer, in parts of up to `BYTES` − 4, and so
/// needs a `COUNT` of three.
#[derive(Debug)]
pub struct Pool<const COUNT: usize, const BYTES: usize>([RefCell<[u8; BYTES]>; COUNT]);

impl<const COUNT: usize, const BYTES: usize> Pool<COUNT, BYTES> {
    /// A pool whose buffers are all spare. With a `COUNT` under 2 it does not compile.
    #[inline(always)]
    pub const fn new() -> Self {
        const {
            assert!(
                COUNT >= 2,
                "a pool needs one buffer for a command and one for its reply"
            );
        }
        Self([const { RefCell::new([0; BYTES]) }; COUNT])
    }

    /// The pool as a station uses it.
    pub fn memory(&self) -> PoolMemory<'_> {
        PoolMemory(self)
    }
}

impl<const COUNT: usize, const BYTES: usize> Default for Pool<COUNT, BYTES> {
    fn default() -> Self {
        Self::new()
    }
}

/// Hides the sizes, so that they do not spread to the station's type.
trait Cells {
    fn cell(&self, index: usize) -> Option<&RefCell<[u8]>>;
}

impl<const COUNT: usize, const BYTES: usize> Cells for Pool<COUNT, BYTES> {
    fn cell(&self, index: usize) -> Option<&RefCell<[u8]>> {
        self.0.get(index).map(|cell| cell as _)
    }
}

/// A [`Pool`] of any size.
#[derive(Clone, Copy)]
pub struct PoolMemory<'a>(&'a dyn Cells);

impl<'a> PoolMemory<'a> {
    /// A buffer is in use exactly while it is borrowed, so none can leak.
    fn spare_buffers(self) -> impl Iterator<Item = RefMut<'a, [u8]>> {
        (0..)
            .map_while(|index| self.0.cell(index))
            .filter_map(|cell| cell.try_borrow_mut().ok())
    }
}

impl<'a> Memory for PoolMemory<'a> {
    type Buffer = PoolBuffer<'a>;
    type List<T, const FEW: usize> = ArrayVec<T, FEW>;

    fn buffer(self) -> Option<PoolBuffer<'a>> {
        let bytes = self.spare_buffers().next()?;
        Some(PoolBuffer { bytes, used: 0 })
    }

    fn spare(self) -> usize {
        self.spare_buffers().count()
    }
}

/// One of a [`Pool`]'s buffers.
#[derive(Debug)]
pub struct PoolBuffer<'a> {
    bytes: RefMut<'a, [u8]>,
    /// How many of the bytes have been appended.
    used: usize,
}

impl Deref for PoolBuffer<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.bytes.get(..self.used).unwrap_or_default()
    }
}

impl DerefMut for PoolBuffer<'_> {
    fn deref_mut(&mut self) -> &mut [u8] {
        self.bytes.get_mut(..self.used).unwrap_or_default()
    }
}

impl Buffer for PoolBuffer<'_> {
    fn append(&mut self, bytes: &[u8]) -> Result<(), Full> {
        let end = self.used + bytes.len();
        let space = self.bytes.get_mut(self.used..end).ok_or(Full)?;
        space.copy_from_slice(bytes);
        self.used = end;
        Ok(())
    }

    fn room(&self) -> usize {
        self.bytes.len() - self.used
    }
}

impl<T, const FEW: usize> List<T> for ArrayVec<T, FEW> {
    const LIMIT: usize = FEW;

    fn add(&mut self, item: T) -> Result<(), Full> {
        self.try_push(item).map_err(|_| Full)
    }

    fn take_first(&mut self, wanted: impl FnMut(&T) -> bool) -> Option<T> {
        // It is swapped to the end, since `remove` would bring a kilobyte of `memmove` into firmware.
        let index = self.iter().position(wanted)?;
        let (mut taken, later) = self.get_mut(index..)?.split_first_mut()?;
        for next in later {
            core::mem::swap(taken, next);
            taken = next;
        }
        self.pop()
    }
}
