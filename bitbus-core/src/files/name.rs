//! The names of files in a store: which are allowed, and how others are made to fit.

use super::{Digest, FileError};
use bitbus_proto::text::{cut_to, is_unprintable};

/// The folder of a station's store that holds records, until they are whole and collected.
pub const RECORDS: &str = "records";
/// The folder to which a whole record moves once the master has it safely.
pub const ARCHIVED: &str = "archived";

/// The most bytes in a name, folders included.
pub const MAX_NAME: usize = 255;
const MAX_DEPTH: usize = 8;
/// What follows a dot counts as an extension only if it is no longer than this.
const MAX_EXTENSION: usize = 8;

/// Checks that `name` may name a file in a store: at most 255 bytes and 8 parts joined by `/`, none
/// empty or beginning with a dot, and no backslash or control character.
///
/// # Errors
///
/// [`FileError::BadName`], which says what to change.
pub fn check_name(name: &str) -> Result<(), FileError> {
    let problem = if name.len() > MAX_NAME {
        "it is over 255 bytes long, so shorten it"
    } else if name.split('/').any(str::is_empty) {
        "write it relative to the store, with a single / between folders"
    } else if name.split('/').any(|part| part.starts_with('.')) {
        "no part of it may begin with a dot"
    } else if name.split('/').count() > MAX_DEPTH {
        "it is over 8 levels deep, so use fewer folders"
    } else if name
        .chars()
        .any(|character| character == '\\' || is_unprintable(character))
    {
        "leave out backslashes and control characters"
    } else {
        return Ok(());
    };
    Err(FileError::BadName(format!(
        "{:?} cannot name a file: {problem}",
        name.chars().take(80).collect::<String>()
    )))
}

/// What the paths in `folder` begin with. The folder "" is the whole store.
pub(super) fn folder_prefix(folder: &str) -> String {
    if folder.is_empty() {
        return String::new();
    }
    format!("{folder}/")
}

/// The name for content that must not replace what `name` holds: `run.csv` gives `run~HASH.csv`.
pub(super) fn variant_name(name: &str, digest: &Digest) -> String {
    let (stem, extension) = split_extension(name);
    let ending = variant_mark(digest) + extension;
    format!("{}{ending}", cut_to(stem, MAX_NAME - ending.len()))
}

/// What is left of the stem, if `name` is a variant that had to be shortened.
pub(super) fn shortened_stem<'a>(name: &'a str, digest: &Digest) -> Option<&'a str> {
    // The folder that it was shortened in may have had a longer name than its present one.
    let is_long = name.len() + 16 >= MAX_NAME;
    if !is_long {
        return None;
    }
    let (stem, _) = name.split_once(&variant_mark(digest))?;
    Some(stem)
}

/// The name that `name` is a variant of, or itself.
pub fn original_name(name: &str, digest: &Digest) -> String {
    name.replace(&variant_mark(digest), "")
}

fn variant_mark(digest: &Digest) -> String {
    format!("~{}", hex::encode(&digest.sha256[..8]))
}

/// `name` with `mark` before its extension, in at most `room` bytes, which is at least 64. Of a name
/// that is too long, the end of the stem gives way to a checksum of the whole.
pub fn fit_name(name: &str, mark: &str, room: usize) -> String {
    let (stem, _) = split_extension(name);
    // `.tar.gz` is one extension.
    let stem = stem.strip_suffix(".tar").unwrap_or(stem);
    let extension = &name[stem.len()..];
    if name.len() + mark.len() <= room {
        return format!("{stem}{mark}{extension}");
    }
    let ending = format!("-{:08x}{mark}{extension}", crc32fast::hash(name.as_bytes()));
    format!(
        "{}{ending}",
        cut_to(stem, room.saturating_sub(ending.len()))
    )
}

/// The extension includes its dot, and may be empty.
pub fn split_extension(name: &str) -> (&str, &str) {
    match name.rsplit_once('.') {
        Some((stem, extension)) if extension.len() <= MAX_EXTENSION && !extension.contains('/') => {
            name.split_at(stem.len())
        }
        _ => (name, ""),
    }
}

/// Any path as one that [`check_name`] accepts, of at most `depth` parts. A byte that cannot be in a
/// name becomes `%XX`, as do the slashes past that depth; a path that needs no change gets none.
pub fn escape_path(path: &[u8], depth: usize) -> String {
    let mut name = String::new();
    let mut parts = 1;
    for chunk in path.utf8_chunks() {
        for character in chunk.valid().chars() {
            let begins_a_part = name.is_empty() || name.ends_with('/');
            let is_allowed = match character {
                '/' => !begins_a_part && parts < depth,
                '.' => !begins_a_part,
                _ => character != '\\' && !is_unprintable(character),
            };
            if !is_allowed {
                push_escaped(&mut name, character.encode_utf8(&mut [0; 4]).as_bytes());
                continue;
            }
            name.push(character);
            if character == '/' {
                parts += 1;
            }
        }
        push_escaped(&mut name, chunk.invalid());
    }
    fit_name(&name, "", MAX_NAME)
}

fn push_escaped(name: &mut String, bytes: &[u8]) {
    for byte in bytes {
        name.push_str(&format!("%{byte:02X}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_changed_only_as_far_as_it_must_be() {
        assert_eq!(
            escape_path("a/25°C 50%.csv".as_bytes(), 7),
            "a/25°C 50%.csv"
        );
        assert_eq!(escape_path(b"25\xb0C\\\n.csv", 7), "25%B0C%5C%0A.csv");
        assert_eq!(escape_path(b"a/b/c/v.csv", 3), "a/b/c%2Fv.csv");
        assert_eq!(fit_name("a.b/run.tar.gz", "~2", 255), "a.b/run~2.tar.gz");
        assert_eq!(fit_name("a.b/run", "~2", 255), "a.b/run~2");
    }

    #[test]
    fn long_names_stay_valid_and_apart_and_keep_their_extensions() {
        for filler in ["x", "é", "\u{1}", "x/"] {
            for count in 80..300 {
                let [one, two] = ["1.csv", "2.csv"].map(|end| {
                    fit_name(
                        &escape_path((filler.repeat(count) + end).as_bytes(), 7),
                        "~9",
                        251,
                    )
                });
                assert!(one != two && one.ends_with("~9.csv"), "{one}");
                check_name(&format!("250/{one}")).unwrap();
            }
        }
    }
}
