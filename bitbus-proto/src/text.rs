//! Text that comes from the other end, or goes there.

/// `text` with control and direction-changing characters escaped, so that it cannot act on a
/// terminal.
#[cfg(feature = "alloc")]
pub fn printable(text: &str) -> alloc::string::String {
    let mut safe = alloc::string::String::with_capacity(text.len());
    for character in text.chars() {
        if is_unprintable(character) {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// Whether a character could act on a terminal.
pub const fn is_unprintable(character: char) -> bool {
    matches!(
        character,
        // Control characters.
        '\0'..='\u{1f}' | '\u{7f}'..='\u{9f}'
        // Line and paragraph separators, and those that change the direction of text.
        | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    )
}

/// As many whole characters as fit in `room` bytes.
pub fn cut_to(text: &str, room: usize) -> &str {
    (0..=room.min(text.len()))
        .rev()
        .find_map(|end| text.get(..end))
        .unwrap_or_default()
}
