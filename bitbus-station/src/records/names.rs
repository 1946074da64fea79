//! What a path says about its file.

use bitbus_core::internal::records::DEEPEST_NAME;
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
    path.iter()
        .map(|part| part.as_encoded_bytes())
        .collect::<Vec<_>>()
        .join(&b'/')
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
    escape_path(&path_to_bytes(&inside), DEEPEST_NAME)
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
    is_unfinished(path)
        || name
            .split(|c: char| !c.is_alphanumeric())
            .any(|word| word.starts_with("tmp"))
}

/// Whether `save_record` chose the name.
pub fn is_saved(path: &Path) -> bool {
    let (name, shape) = (file_name(path), "00000000t000000.000000z-");
    name.len() > shape.len()
        && name
            .bytes()
            .zip(shape.bytes())
            .all(|(byte, like)| byte == like || (like == b'0' && byte.is_ascii_digit()))
}

/// The name of the log that `name` is an older part of, by the ways in which logs are rotated:
/// `run.log.1`, `run.log-20260314.gz`, `run.log.2026-03-14_09`, `run.1.log` or `run.log.old`.
pub fn rotated_from(name: &str) -> Option<String> {
    let strip = |name: &'_ str, endings: &[&str]| {
        endings
            .iter()
            .find_map(|ending| name.strip_suffix(ending))
            .map(str::to_owned)
    };
    if let Some(log) = strip(name, &BACKUP) {
        return Some(log);
    }
    let name = strip(name, &COMPRESSED).unwrap_or_else(|| name.to_owned());
    let is_in_a_count = |c: char| c.is_ascii_digit() || ".-_:".contains(c);
    let count = &name[name.trim_end_matches(is_in_a_count).len()..];
    if let Some(start) = count
        .find(['.', '-'])
        .filter(|_| count.ends_with(|c: char| c.is_ascii_digit()))
    {
        return Some(name[..name.len() - count.len() + start].to_owned());
    }
    let (stem, extension) = split_extension(&name);
    let (log, count) = stem.rsplit_once('.')?;
    let is_count =
        (1..=3).contains(&count.len()) && count.bytes().all(|byte| byte.is_ascii_digit());
    is_count.then(|| format!("{log}{extension}"))
}

/// Whether a rename only makes room for a log's next part. Its copy then keeps its name, or every
/// rotation would rename all the older ones.
pub fn is_rotation(from: &Path, to: &Path) -> bool {
    let (from, to) = (file_name(from), file_name(to));
    rotated_from(&to).is_some_and(|log| log == from || Some(log) == rotated_from(&from))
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
