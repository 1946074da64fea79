//! Key files: the line `bitbus key 1`, and 64 hexadecimal digits.

use crate::Address;
use bitbus_common::Format;
use sha2::{Digest, Sha256};
use std::ffi::OsStr;
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

const FORMAT: Format = Format::new("key", 1);
const HEADER_WORDS: usize = 3;

/// No more of a key's file is read. `bitbus-core` reads as much of a file to give to [`is_key`].
pub const MAX_KEY_FILE: usize = 1024;

/// Tells a listener which of its keys is meant, and nothing of the secret.
pub(super) type KeyId = [u8; 8];

/// It has no `Debug`, so that no log can show it.
#[derive(Clone)]
pub(in crate::line) struct Key {
    pub(super) secret: [u8; 32],
    pub(super) id: KeyId,
    /// The only station that may use it.
    pub(super) station: Option<Address>,
    pub(super) file: PathBuf,
}

/// Writes a new random key for `?key=FILE`, which only its owner can read.
///
/// # Errors
///
/// [`ErrorKind::AlreadyExists`] if there is such a file, since it replaces none. Otherwise whatever
/// the disk or the system's source of randomness gives. No part of a key is left behind.
pub fn create_key(path: impl AsRef<Path>) -> io::Result<()> {
    let path = path.as_ref();
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).map_err(io::Error::other)?;

    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(path)?;

    let digits = hex::encode(secret);
    let written = writeln!(file, "{FORMAT}\n{digits}").and_then(|()| file.sync_all());
    if written.is_err() {
        let _ = std::fs::remove_file(path);
    }
    written
}

/// Whether a file that begins so is a key of any version, whole or damaged. `bitbus-core` asks, so
/// that no file store gives a key out.
pub fn is_key(start: &[u8]) -> bool {
    let text = plain_text(start);
    let words: Vec<_> = text.split_whitespace().take(HEADER_WORDS).collect();
    matches!(words[..], ["bitbus", "key", version] if version.parse::<u8>().is_ok())
}

/// Lower-case ASCII, which also drops a byte order mark and undoes UTF-16.
fn plain_text(bytes: &[u8]) -> String {
    let ascii = bytes.iter().filter(|byte| (1..128).contains(*byte));
    ascii
        .map(|byte| char::from(byte.to_ascii_lowercase()))
        .collect()
}

pub(super) fn read_start(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(MAX_KEY_FILE as u64)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn unusable(path: &Path, problem: impl std::fmt::Display) -> io::Error {
    io::Error::new(
        ErrorKind::InvalidData,
        format!("the key {} {problem}", path.display()),
    )
}

impl Key {
    pub fn read(path: &Path) -> io::Result<Self> {
        if path.is_dir() {
            return Err(unusable(
                path,
                "is a folder, which only tcp-listen takes: name a file in it",
            ));
        }
        let bytes = read_start(path).map_err(|error| {
            let problem = format!(
                "cannot be read ({error}): make one with bitbus keygen, and copy it to both ends"
            );
            unusable(path, problem)
        })?;
        Self::parse(&bytes, path)
    }

    /// Line breaks count as any other space, so that a key survives being pasted through a mail.
    pub(super) fn parse(bytes: &[u8], path: &Path) -> io::Result<Self> {
        let damaged = || {
            unusable(
                path,
                "is damaged or no key: copy it again whole, or make one with bitbus keygen",
            )
        };
        let text = plain_text(bytes);
        match FORMAT.read_header(&text) {
            Ok(Some(_)) => {}
            Ok(None) => return Err(damaged()),
            Err(newer) => return Err(unusable(path, format_args!("is of a newer kind: {newer}"))),
        }

        let digits: String = text.split_whitespace().skip(HEADER_WORDS).collect();
        let mut secret = [0; 32];
        hex::decode_to_slice(digits, &mut secret).map_err(|_| damaged())?;
        let hash = Sha256::new()
            .chain_update("bitbus key id")
            .chain_update(secret)
            .finalize();
        Ok(Self {
            secret,
            id: std::array::from_fn(|index| hash[index]),
            station: None,
            file: path.to_owned(),
        })
    }

    /// Reads a key of a listener's folder, whose `stem` is its station's address.
    fn read_for_station(file: &Path, stem: &str) -> io::Result<Self> {
        let Ok(station) = stem.parse() else {
            return Err(unusable(
                file,
                "must be named for its station, as in 27.key",
            ));
        };
        Ok(Self {
            station: Some(station),
            ..Self::read(file)?
        })
    }
}

/// What a listener takes: one file's key, or a folder's, each named for its station as in `27.key`.
#[derive(Default)]
pub(in crate::line) struct Keyring {
    pub(super) keys: Vec<Key>,
    /// The ids of all keys that were read, even of those that are left out as duplicates.
    ids: Vec<KeyId>,
    /// Why files are left out.
    pub problems: Vec<io::Error>,
}

impl Keyring {
    pub fn read(path: &Path) -> Self {
        let mut ring = Self::default();
        let Ok(entries) = path.read_dir() else {
            ring.add(Key::read(path), path);
            return ring;
        };

        for entry in entries.flatten() {
            let file = entry.path();
            let extension = file.extension().unwrap_or_default();
            let stem = file.file_stem().and_then(OsStr::to_str).unwrap_or_default();
            if extension.eq_ignore_ascii_case("key") && !stem.starts_with('.') {
                ring.add(Key::read_for_station(&file, stem), &file);
            }
        }
        if ring.keys.is_empty() && ring.problems.is_empty() {
            let problem = "is a folder with no key in it: make one for each station, as in bitbus keygen keys/27.key";
            ring.problems.push(unusable(path, problem));
        }
        ring
    }

    fn add(&mut self, key: io::Result<Key>, file: &Path) {
        match key {
            // Nobody can tell which of the two stations it is meant for, so neither may use it.
            Ok(key) if self.ids.contains(&key.id) => {
                self.keys.retain(|other| other.id != key.id);
                self.problems.push(unusable(
                    file,
                    "is another station's too: make a new one for each",
                ));
            }
            Ok(key) => {
                self.ids.push(key.id);
                self.keys.push(key);
            }
            Err(problem) => self.problems.push(problem),
        }
    }
}
