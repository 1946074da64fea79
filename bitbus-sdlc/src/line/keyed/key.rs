//! Key files: the line `bitbus key 1`, and 64 hexadecimal digits.

use crate::Address;
use sha2::{Digest, Sha256};
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

/// No more of a key's file is read.
pub const MAX_KEY_FILE: usize = 1024;

/// It has no `Debug`, so that no log can show it.
#[derive(Clone)]
pub(in crate::line) struct Key {
    pub(super) secret: [u8; 32],
    /// Tells a listener which of its keys is meant, and nothing of the secret.
    pub(super) id: [u8; 8],
    /// The only station that may use it.
    pub(super) station: Option<Address>,
    pub(super) file: PathBuf,
}

/// Writes a new random key for `?key=FILE`, which only its owner can read. It replaces no file.
pub fn create_key(path: impl AsRef<Path>) -> io::Result<()> {
    let (mut secret, mut options) = ([0; 32], OpenOptions::new());
    getrandom::fill(&mut secret).map_err(io::Error::other)?;
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(&path)?;
    let written =
        writeln!(file, "bitbus key 1\n{}", hex::encode(secret)).and_then(|()| file.sync_all());
    written.inspect_err(|_| drop(std::fs::remove_file(&path)))
}

/// Whether a file that begins so is a key of any version, whole or damaged.
pub fn is_key(start: &[u8]) -> bool {
    let text = plain_text(start);
    let words: Vec<_> = text.split_whitespace().take(3).collect();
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
            unusable(path, format_args!("cannot be read ({error}): make one with bitbus keygen, and copy it to both ends"))
        })?;
        Self::parse(&bytes, path)
    }

    pub(super) fn parse(bytes: &[u8], path: &Path) -> io::Result<Self> {
        let text = plain_text(bytes);
        let (mut secret, words) = ([0; 32], text.split_whitespace().collect::<Vec<_>>());
        match words[..] {
            ["bitbus", "key", "1", ref digits @ ..]
                if hex::decode_to_slice(digits.concat(), &mut secret).is_ok() => {}
            ["bitbus", "key", version, ..] if version.parse::<u8>().is_ok_and(|it| it > 1) => {
                return Err(unusable(path, "is of a newer kind: use a newer bitbus"));
            }
            _ => {
                return Err(unusable(
                    path,
                    "is damaged or no key: copy it again whole, or make one with bitbus keygen",
                ));
            }
        }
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
}

/// What a listener takes: one file's key, or a folder's, each named for its station as in `27.key`.
#[derive(Default)]
pub(in crate::line) struct Keyring {
    pub(super) keys: Vec<Key>,
    /// Of all that were read, even those that are left out.
    ids: Vec<[u8; 8]>,
    /// Of the files that are left out.
    pub problems: Vec<io::Error>,
}

impl Keyring {
    pub fn read(path: &Path) -> Self {
        let mut ring = Self::default();
        let Ok(entries) = path.read_dir() else {
            ring.add(Key::read(path), path);
            return ring;
        };
        let is_key = |file: &Path| {
            file.extension()
                .is_some_and(|it| it.eq_ignore_ascii_case("key"))
        };
        for file in entries
            .flatten()
            .map(|it| it.path())
            .filter(|it| is_key(it))
        {
            let stem = file
                .file_stem()
                .and_then(|it| it.to_str())
                .unwrap_or_default();
            if !stem.starts_with('.') {
                let station = stem
                    .parse()
                    .map_err(|_| unusable(&file, "must be named for its station, as in 27.key"));
                ring.add(
                    station.and_then(|it| {
                        Ok(Key {
                            station: Some(it),
                            ..Key::read(&file)?
                        })
                    }),
                    &file,
                );
            }
        }
        if ring.keys.is_empty() && ring.problems.is_empty() {
            ring.problems.push(unusable(path, "is a folder with no key in it: make one for each station, as in bitbus keygen keys/27.key"));
        }
        ring
    }

    fn add(&mut self, key: io::Result<Key>, file: &Path) {
        match key {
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
