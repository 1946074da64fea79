//! Removes the front of a fixed queue, in little code.

use arrayvec::ArrayVec;

/// Drops the first `count` items, which is nearly always all of them. `drain` would bring a
/// kilobyte of `memmove` into firmware.
pub(super) fn drop_first<T, const N: usize>(queue: &mut ArrayVec<T, N>, count: usize) {
    let remaining = queue.len().saturating_sub(count);
    // A queue of one has nothing to move, and this lets the compiler leave the loop out.
    if N > 1 {
        for index in 0..remaining {
            queue.swap(index, index + count);
        }
    }
    queue.truncate(remaining);
}
