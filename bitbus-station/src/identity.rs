//! What tells this station from another with its address.

use bitbus_core::internal::system::host_name;
use sha2::{Digest, Sha256};
use std::path::Path;

pub(crate) struct Identity {
    /// A copy of the directory has another, and so has an empty directory in its place.
    pub id: [u8; 16],
    /// The computer and the directory, for people to read.
    pub place: String,
}

impl Identity {
    /// `born` is when a station first started in `directory`.
    pub fn new(directory: Option<&Path>, born: u64) -> Self {
        let host = host_name();
        // A laptop's name may change with its network.
        let machine = read_line("/etc/machine-id").unwrap_or_else(|| host.clone());
        // Boards that were set up from one image have one machine ID.
        let board = read_line("/proc/device-tree/serial-number").unwrap_or_default();
        let path = directory.map(|path| path.display().to_string());
        let parts = [
            &machine,
            &board,
            path.as_deref().unwrap_or_default(),
            &born.to_string(),
        ];
        let hash = Sha256::digest(parts.join("\n"));
        let place = path.map_or(host.clone(), |path| format!("{host}:{path}"));
        Self {
            id: std::array::from_fn(|index| hash[index]),
            place,
        }
    }
}

/// Differs after each restart of the computer. Only Linux tells, and elsewhere it is empty.
pub(crate) fn boot_id() -> String {
    read_line("/proc/sys/kernel/random/boot_id").unwrap_or_default()
}

fn read_line(path: &str) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    let line = text.lines().next()?.trim();
    (!line.is_empty()).then(|| line.to_owned())
}
