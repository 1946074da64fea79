use super::{Digest, FileError};
use crate::describe::is_unprintable;

pub(super) const MAX_NAME: usize = 255;
pub(super) const MAX_DEPTH: usize = 8;

/// Checks that `name` may name a file in a store: at most 255 bytes and 8 parts joined by `/`, none
/// empty or beginning with a dot, and no backslash or control character.
pub fn check_name(name: &str) -> Result<(), FileError> {
    let problem = if name.len() > MAX_NAME {
        "it is over 255 bytes long, so shorten it"
    } else if name.split('/').any(str::is_empty) {
        "write it relative to the store, with a single / between folders"
    } else if name.split('/').any(|part| part.starts_with('.')) {
        "no part of it may begin with a dot"
    } else if name.split('/').count() > MAX_DEPTH {
        "it is over 8 levels deep, so use fewer folders"
    } else if name.chars().any(|character| character == '\\' || is_unprintable(character)) {
        "leave out backslashes and control characters"
    } else {
        return Ok(());
    };
    Err(FileError::BadName(format!(
        "{:?} cannot name a file: {problem}",
        name.chars().take(80).collect::<String>()
    )))
}

/// The name for content that must not replace what `name` holds: `run.csv` gives `run~HASH.csv`.
pub(super) fn variant_name(name: &str, digest: &Digest) -> String {
    let (stem, extension) = match name.rsplit_once('.') {
        Some((stem, extension)) if extension.len() <= 8 && !extension.contains('/') => {
            (stem, format!(".{extension}"))
        }
        _ => (name, String::new()),
    };
    let ending = variant_mark(digest) + &extension;
    let kept = (0..=stem.len().min(MAX_NAME - ending.len()))
        .rfind(|&end| stem.is_char_boundary(end))
        .unwrap_or(0);
    format!("{}{ending}", &stem[..kept])
}

/// The name that `name` is a variant of, or itself.
pub(super) fn original_name(name: &str, digest: &Digest) -> String {
    name.replace(&variant_mark(digest), "")
}

fn variant_mark(digest: &Digest) -> String {
    format!("~{}", hex::encode(&digest.sha256[..8]))
}
