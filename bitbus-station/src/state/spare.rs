//! A copy of the state in the computer's memory, for as long as the disk does not have it.
//!
//! A station that is killed while its disk hangs would otherwise start with no trip, and restore
//! "on". The copy outlasts the process, though not the computer. Only Linux has a place for it.

use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

const MEMORY: &str = "/dev/shm";
/// Of the hash of the station's directory, in the copy's name.
const NAME_BYTES: usize = 12;

pub(super) struct Spare {
    path: PathBuf,
}

impl Spare {
    /// `directory` is the station's, by its canonical path.
    pub fn of(directory: &Path) -> Option<Self> {
        let hash = Sha256::digest(directory.as_os_str().as_encoded_bytes());
        let name: String = hash[..NAME_BYTES]
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        let path = Path::new(MEMORY).join(format!("bitbus-state-{name}"));
        cfg!(target_os = "linux").then_some(Self { path })
    }

    pub fn write(&self, text: &str) -> io::Result<()> {
        let new = self.path.with_extension("new");
        let _ = fs::remove_file(&new);
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.write(true).create_new(true).open(&new)?;
        file.write_all(text.as_bytes())?;
        fs::rename(new, &self.path)
    }

    /// Anyone can make files there, so only this user's own counts.
    pub fn read(&self, max_bytes: u64) -> Option<String> {
        let metadata = self.path.symlink_metadata().ok()?;
        #[cfg(unix)]
        if std::os::unix::fs::MetadataExt::uid(&metadata) != rustix::process::geteuid().as_raw() {
            return None;
        }
        if !metadata.is_file() {
            return None;
        }

        let mut text = String::new();
        let file = File::open(&self.path).ok()?;
        file.take(max_bytes).read_to_string(&mut text).ok()?;
        Some(text)
    }

    pub fn remove(&self) {
        let _ = fs::remove_file(&self.path);
    }
}
