//! How much a table may hold, and how much it does.

/// Limits on an [`Objects`](super::Objects) table. Past one, the call fails at once with a
/// [`Status`](crate::function::Status).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    pub(super) segments: usize,
    pub(super) mailboxes: usize,
    pub(super) bytes: usize,
    pub(super) letters: usize,
}

impl Default for Quota {
    /// 256 segments, 256 mailboxes of 64 letters each, and 4 MiB in all.
    fn default() -> Self {
        Self {
            segments: 256,
            mailboxes: 256,
            bytes: 4 << 20,
            letters: 64,
        }
    }
}

impl Quota {
    /// Keeps half of the tokens free, so that a deleted one stays unused for long.
    const MAX_OF_A_KIND: usize = 16_384;

    /// Sets the number of segments, at most 16,384.
    pub fn segments(self, max: usize) -> Self {
        Self {
            segments: max.min(Self::MAX_OF_A_KIND),
            ..self
        }
    }

    /// Sets the number of mailboxes, at most 16,384.
    pub fn mailboxes(self, max: usize) -> Self {
        Self {
            mailboxes: max.min(Self::MAX_OF_A_KIND),
            ..self
        }
    }

    /// Sets the bytes in all segments and waiting letters together.
    pub fn bytes(self, max: usize) -> Self {
        Self { bytes: max, ..self }
    }

    /// Sets the letters that may wait in one mailbox.
    pub fn letters(self, max: usize) -> Self {
        Self {
            letters: max,
            ..self
        }
    }
}

/// What a table holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Segments.
    pub segments: usize,
    /// Mailboxes, apart from a station's request mailbox.
    pub mailboxes: usize,
    /// Bytes in segments and waiting letters.
    pub bytes: usize,
}
