//! Ends a connection whose key has been removed or changed.

use super::key::{Key, read_start};
use bitbus_common::task::{spawn, spawn_blocking};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Mutex, oneshot};
use tokio::time::timeout;

const CHECK_PERIOD: Duration = Duration::from_millis(1500);
/// Checks in a row that must miss the key, since an editor or a copy empties a file for a moment.
const MAX_MISSES: u8 = 2;

/// Gives the reason once the key no longer counts. Dropping it ends the checks.
pub(in crate::line) type Revocation = oneshot::Receiver<String>;

/// What a check of a key's file finds.
enum Finding {
    Same,
    Gone,
    /// That proves nothing, and a failing disk must not cut off the laboratory.
    Unreadable(String),
}

/// Watches the keys of one line's connections.
#[derive(Clone)]
pub(in crate::line) struct KeyWatch {
    /// The file or folder that the line names.
    root: PathBuf,
    /// Held for each check, so that a disk which hangs holds one thread, and not one for each key.
    disk: Arc<Mutex<()>>,
}

impl KeyWatch {
    pub fn new(root: PathBuf) -> Self {
        Self {
            root,
            disk: Arc::default(),
        }
    }

    pub fn path(&self) -> &Path {
        &self.root
    }

    pub fn watch(&self, key: &Key) -> Revocation {
        let (revoke, revocation) = oneshot::channel();
        spawn(self.clone().run(key.clone(), revoke));
        revocation
    }

    async fn run(self, key: Key, mut revoke: oneshot::Sender<String>) {
        let mut misses = 0;
        let mut has_warned = false;
        while timeout(CHECK_PERIOD, revoke.closed()).await.is_err() {
            let Some(finding) = self.check(&key, &mut revoke).await else {
                return;
            };
            match finding {
                Finding::Same => {
                    misses = 0;
                    has_warned = false;
                }
                Finding::Gone => misses += 1,
                Finding::Unreadable(_) if has_warned => {}
                Finding::Unreadable(cause) => {
                    has_warned = true;
                    let file = key.file.display();
                    tracing::warn!(
                        "the key {file} cannot be read ({cause}): its connection goes on, but no new one can be made"
                    );
                }
            }
            if misses == MAX_MISSES {
                let file = key.file.display();
                let _ = revoke.send(format!("the key {file} has been removed or changed"));
                return;
            }
        }
    }

    /// `None` if the connection has ended meanwhile.
    async fn check(&self, key: &Key, revoke: &mut oneshot::Sender<String>) -> Option<Finding> {
        let _disk = tokio::select! {
            disk = self.disk.lock() => disk,
            _ = revoke.closed() => return None,
        };
        let key = key.clone();
        let root = self.root.clone();
        spawn_blocking(move || look_for(&key, &root)).await.ok()
    }
}

fn look_for(key: &Key, root: &Path) -> Finding {
    match read_start(&key.file) {
        Ok(bytes) if Key::parse(&bytes, &key.file).is_ok_and(|now| now.id == key.id) => {
            Finding::Same
        }
        Ok(_) => Finding::Gone,
        // If the folder around it has gone too, it is the disk that is missing.
        Err(error) if error.kind() == ErrorKind::NotFound && has_parent(root) => Finding::Gone,
        Err(error) => Finding::Unreadable(error.to_string()),
    }
}

fn has_parent(path: &Path) -> bool {
    std::path::absolute(path).is_ok_and(|path| path.parent().is_some_and(Path::is_dir))
}
