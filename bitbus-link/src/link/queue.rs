use arrayvec::ArrayVec;

/// Drops the first `count` items, which is nearly always all of them. `drain` would bring a
/// kilobyte of `memmove` into firmware.
pub(super) fn drop_first<T, const N: usize>(queue: &mut ArrayVec<T, N>, count: usize) {
    let kept = queue.len().saturating_sub(count);
    if N > 1 {
        (0..kept).for_each(|index| queue.swap(index, index + count));
    }
    queue.truncate(kept);
}
