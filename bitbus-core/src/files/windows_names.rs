//! Names that Windows forbids, or would take for something else.

const FORBIDDEN: [char; 7] = ['<', '>', ':', '"', '|', '?', '*'];

/// `CON`, `nul.txt` and `COM1.csv` are devices.
fn is_device(part: &str) -> bool {
    let stem = part
        .split('.')
        .next()
        .unwrap_or(part)
        .trim_end()
        .to_ascii_uppercase();
    let port_number = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    let is_one_digit = |text: &str| text.chars().count() == 1 && "0123456789¹²³".contains(text);
    matches!(&*stem, "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$")
        || port_number.is_some_and(is_one_digit)
}

/// `name` with each offending character as `%XX`. A name that Windows takes is unchanged.
fn escape(name: &str) -> String {
    let parts: Vec<_> = name.split('/').map(escape_part).collect();
    parts.join("/")
}

fn escape_part(part: &str) -> String {
    let mut escaped = String::new();
    for (place, character) in part.char_indices() {
        // Windows would drop it, and so fold two names together.
        let is_lost = place + 1 == part.len() && matches!(character, '.' | ' ');
        let begins_device = place == 0 && is_device(part);
        if FORBIDDEN.contains(&character) || is_lost || begins_device {
            escaped.push_str(&format!("%{:02X}", u32::from(character)));
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// A station's name for a record as this computer can store it.
pub fn storable_name(name: &str) -> String {
    if cfg!(windows) {
        escape(name)
    } else {
        name.to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::escape;

    #[test]
    fn only_what_windows_cannot_take_is_escaped() {
        for name in [
            "7/run 1 (25°C).csv",
            "console.log",
            "com10",
            "a.b/.bitbus-partial-1",
            "",
        ] {
            assert_eq!(escape(name), name);
        }
        assert_eq!(escape("09:30?/end./a b "), "09%3A30%3F/end%2E/a b%20");
        assert_eq!(escape("aux/Nul.tar.gz/COM1"), "%61ux/%4Eul.tar.gz/%43OM1");
    }
}
