//! Small sets of numbers, with a bit for each.

/// A set of tags, which are 0 to 63.
#[derive(Clone, Copy, Default)]
pub(crate) struct TagSet(u64);

impl TagSet {
    pub fn insert(&mut self, tag: u8) {
        self.0 |= 1 << tag;
    }

    pub fn remove(&mut self, tag: u8) {
        self.0 &= !(1 << tag);
    }

    pub fn contains(self, tag: u8) -> bool {
        self.0 & (1 << tag) != 0
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The lowest tag that is not in the set, or 64 if all are.
    #[cfg(feature = "alloc")]
    pub fn first_absent(self) -> u8 {
        self.0.trailing_ones() as u8
    }
}

/// A set of bytes, such as addresses or function codes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ByteSet([u8; 32]);

impl ByteSet {
    pub fn insert(&mut self, value: u8) {
        self.0[usize::from(value / 8)] |= 1 << (value % 8);
    }

    pub fn contains(&self, value: u8) -> bool {
        bitmap_contains(&self.0, value)
    }

    /// The set as it travels: a bit for each value from 0, without the trailing bytes of zeros.
    pub fn as_bitmap(&self) -> &[u8] {
        match self.0.iter().rposition(|byte| *byte != 0) {
            Some(last) => &self.0[..=last],
            None => &[],
        }
    }
}

/// Whether `value` is in a set that [`ByteSet::as_bitmap`] gave.
pub(crate) fn bitmap_contains(bitmap: &[u8], value: u8) -> bool {
    let byte = bitmap.get(usize::from(value / 8));
    byte.is_some_and(|byte| byte >> (value % 8) & 1 == 1)
}
