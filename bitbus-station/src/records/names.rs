//! What a path says about its file.

use bitbus_core::internal::records::MAX_NAME_DEPTH;
use bitbus_core::internal::{escape_path, split_extension};
use std::path::{Path, PathBuf};

/// Extensions that programs give a file until it is whole.
const UNFINISHED: [&str; 8] = [
    ".tmp",
    ".temp",
    ".part",
    ".partial",
    ".new",
    ".filepart",
    ".crdownload",
    ".writing",
];
const COMPRESSED: [&str; 4] = [".gz", ".bz2", ".xz", ".zst"];
const BACKUP: [&str; 3] = [".old", ".bak", "~"];

/// A relative path with `/` between its parts, on any system.
pub fn path_to_bytes(path: &Path) -> Vec<u8> {
    let parts: Vec<_> = path.iter().map(|part| part.as_encoded_bytes()).collect();
    parts.join(&b'/')
}

pub fn path_from_bytes(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(windows)]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

/// The name in the archive of the record at `path`, which begins with `records` or `archived`.
pub fn record_name(path: &Path) -> String {
    let inside: PathBuf = path.iter().skip(1).collect();
    escape_path(&path_to_bytes(&inside), MAX_NAME_DEPTH)
}

/// `path` as it is shown to people.
pub fn shown(path: &Path) -> String {
    match &path_to_bytes(path)[..] {
        [] => "the station's directory".to_owned(),
        path => escape_path(path, usize::MAX),
    }
}

pub fn last_part(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}

/// The database that `path` would belong to, if it is one of SQLite's working files. They hold no
/// data of their own, and come and go with each transaction.
pub fn database_of(path: &Path) -> Option<&Path> {
    let text = path.to_str()?;
    text.strip_suffix("-journal")
        .or(text.strip_suffix("-shm"))
        .map(Path::new)
}

/// In lower case.
fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

/// Whether the name says that the file is still being made.
pub fn is_unfinished(path: &Path) -> bool {
    let name = file_name(path);
    UNFINISHED.iter().any(|extension| name.ends_with(extension))
}

/// Whether a file that is renamed from `path` is thereby declared whole. A bare "temp" does not
/// count, since in a laboratory that is a temperature.
#[cfg(any(target_os = "linux", test))]
pub fn is_temporary(path: &Path) -> bool {
    let name = file_name(path);
    let mut words = name.split(|character: char| !character.is_alphanumeric());
    is_unfinished(path) || words.any(|word| word.starts_with("tmp"))
}

/// Whether `save_record` chose the name.
pub fn is_saved(path: &Path) -> bool {
    // Each 0 stands for any digit.
    const PATTERN: &str = "00000000t000000.000000z-";
    let name = file_name(path);
    let fits = |(byte, wanted): (u8, u8)| match wanted {
        b'0' => byte.is_ascii_digit(),
        _ => byte == wanted,
    };
    name.len() > PATTERN.len() && name.bytes().zip(PATTERN.bytes()).all(fits)
}

/// The name of the log that `name` is an older part of, by the ways in which logs are rotated:
/// `run.log.1`, `run.log-20260314.gz`, `run.log.2026-03-14_09`, `run.1.log` or `run.log.old`.
pub fn rotated_from(name: &str) -> Option<String> {
    if let Some(log) = strip_any(name, &BACKUP) {
        return Some(log.to_owned());
    }
    let name = strip_any(name, &COMPRESSED).unwrap_or(name);
    match without_count_at_end(name) {
        Some(log) => Some(log.to_owned()),
        None => without_count_before_extension(name),
    }
}

fn strip_any<'a>(name: &'a str, endings: &[&str]) -> Option<&'a str> {
    endings.iter().find_map(|ending| name.strip_suffix(ending))
}

/// `run.log` for `run.log.1` or `run.log-20260314`, and `scan.h5` for `scan.h5.1`.
fn without_count_at_end(name: &str) -> Option<&str> {
    if !name.ends_with(|last: char| last.is_ascii_digit()) {
        return None;
    }
    let is_in_a_count = |character: char| character.is_ascii_digit() || ".-_:".contains(character);
    let tail_start = name.trim_end_matches(is_in_a_count).len();
    let separator = name[tail_start..].find(['.', '-'])?;
    Some(&name[..tail_start + separator])
}

/// `run.log` for `run.1.log`.
fn without_count_before_extension(name: &str) -> Option<String> {
    let (stem, extension) = split_extension(name);
    let (log, count) = stem.rsplit_once('.')?;
    let is_count =
        (1..=3).contains(&count.len()) && count.bytes().all(|byte| byte.is_ascii_digit());
    is_count.then(|| format!("{log}{extension}"))
}

/// Whether a rename only makes room for a log's next part. Its copy then keeps its name, or every
/// rotation would rename all the older ones.
pub fn is_rotation(from: &Path, to: &Path) -> bool {
    let Some(log) = rotated_from(&file_name(to)) else {
        return false;
    };
    let from = file_name(from);
    log == from || Some(log) == rotated_from(&from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotations_are_told_from_other_renames() {
        let rotates = |from: &str, to: &str| is_rotation(Path::new(from), Path::new(to));
        for to in [
            "run.log.1",
            "run.log-20260314",
            "run.log.2026-03-14_09",
            "run.1.log",
            "old/run.log.old",
        ] {
            assert!(rotates("run.log", to), "{to}");
        }
        assert!(rotates("run.log.1", "run.log.2") && rotates("run.log.9.gz", "run.log.10.gz"));
        assert!(rotates("scan.h5", "scan.h5.1") && rotates("cell7", "cell7.1"));
        for (from, to) in [
            ("scan.h5.tmp", "scan.h5"),
            ("a.csv", "b.csv"),
            ("run.csv", "run-2.csv"),
            ("a.1", "a"),
        ] {
            assert!(!rotates(from, to), "{to}");
        }
    }

    #[test]
    fn a_temperature_is_not_temporary() {
        for name in ["scan.h5.TMP", "tmpk3j_x9a2", "run_tmp.csv", "run.csv.part"] {
            assert!(is_temporary(Path::new(name)), "{name}");
        }
        for name in ["temp.csv", "cell_temp.log", "part1.csv", "tmp/run.csv"] {
            assert!(!is_temporary(Path::new(name)), "{name}");
        }
    }
}
