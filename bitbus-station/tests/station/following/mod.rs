//! Records that other programs write, on a real disk. Only the bus and the clock are simulated.

mod faults;
mod growing;
mod purging;
mod renamed;
mod restarts;
mod rewritten;
mod whole;

use bitbus::files::FileStore;
use bitbus::line::{Tap, Traffic};
use bitbus::master::{MasterBuilder, StationHandle};
use bitbus::records::Kept;
use bitbus::sim::SimBus;
use bitbus::{BufferSize, Master, Station};
use bitbus_testkit::*;
use std::collections::BTreeMap;
use std::fs::File;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

/// Station 1 in `station/`, and its master's archive in `archive/`.
struct Site {
    folder: tempfile::TempDir,
    bus: SimBus,
    station: Option<Station>,
    master: Option<Master>,
    /// The bytes of the station's replies.
    heard: Arc<AtomicUsize>,
}

/// What a purge did.
#[derive(Debug, PartialEq)]
struct Purged {
    removed: usize,
    /// The reason for each of the others.
    kept: Vec<Kept>,
}

fn purged(removed: usize, kept: Vec<Kept>) -> Purged {
    Purged { removed, kept }
}

/// How a program saves a file again.
#[derive(Clone, Copy, Debug)]
enum Saving {
    InPlace,
    ByRename,
    RemoveAndCreate,
}

impl Site {
    fn stopped(bus: SimBus) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(folder.path().join("station/records")).unwrap();
        Self {
            folder,
            bus,
            station: None,
            master: None,
            heard: Arc::default(),
        }
    }

    async fn on(bus: SimBus) -> Self {
        let mut site = Self::stopped(bus);
        site.start_station();
        site.start_master();
        pass(1.0).await;
        site
    }

    async fn new() -> Self {
        Self::on(SimBus::new(2_400_000)).await
    }

    fn start_station(&mut self) {
        let station = quiet(1)
            .quiet_for(QUIET_FOR)
            .buffer(BufferSize::new(255).unwrap());
        let store = FileStore::open(self.path("station")).unwrap();
        self.station = Some(station.files(store).start(self.bus.port()).unwrap());
    }

    fn start_master(&mut self) {
        let archive = FileStore::open(self.path("archive")).unwrap();
        self.start_this_master(master().stations([address(1)]).archive(archive));
    }

    fn start_this_master(&mut self, master: MasterBuilder) {
        let heard = self.heard.clone();
        let line = Tap::new(self.bus.port(), move |traffic| {
            // The replies to commands, and not those to polls.
            if let Traffic::Received(frame) = traffic
                && task(frame) == Some(10)
            {
                heard.fetch_add(frame.info().len(), Ordering::SeqCst);
            }
        });
        let master = master.buffer(BufferSize::new(255).unwrap());
        self.master = Some(master.start(line).unwrap());
    }

    async fn stop_station(&mut self) {
        self.station.take().unwrap().shutdown().await;
    }

    async fn stop_master(&mut self) {
        self.master.take().unwrap().shutdown().await;
    }

    fn bench(&self) -> StationHandle {
        self.master.as_ref().unwrap().station(address(1))
    }

    /// The bytes that the station has sent since the last look.
    fn take_heard(&self) -> usize {
        self.heard.swap(0, Ordering::SeqCst)
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    fn record(&self, name: impl AsRef<Path>) -> PathBuf {
        self.path("station/records").join(name)
    }

    fn open(&self, name: impl AsRef<Path>) -> File {
        std::fs::create_dir_all(self.record(&name).parent().unwrap()).unwrap();
        File::options()
            .append(true)
            .create(true)
            .open(self.record(name))
            .unwrap()
    }

    /// As the shell's `>>` does.
    fn append(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        self.open(name).write_all(content.as_ref()).unwrap();
    }

    fn rewrite(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.record(name), content).unwrap();
    }

    /// Hands over a whole file, by a rename from outside.
    fn deliver(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        std::fs::write(self.path("elsewhere"), content).unwrap();
        std::fs::rename(self.path("elsewhere"), self.record(name)).unwrap();
    }

    fn save(&self, saving: Saving, name: &str, content: &str) {
        match saving {
            Saving::InPlace => self.rewrite(name, content),
            Saving::ByRename => self.deliver(name, content),
            Saving::RemoveAndCreate => {
                let _ = std::fs::remove_file(self.record(name));
                self.append(name, content);
            }
        }
    }

    fn remove(&self, name: &str) {
        std::fs::remove_file(self.record(name)).unwrap();
    }

    fn copy(&self, from: &str, to: &str) {
        std::fs::copy(self.record(from), self.record(to)).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        std::fs::rename(self.record(from), self.record(to)).unwrap();
    }

    /// Every file under `folder`, by its name there.
    fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let root = self.path(folder);
        let mut files = BTreeMap::new();
        let mut folders = vec![root.clone()];
        while let Some(folder) = folders.pop() {
            for entry in folder.read_dir().into_iter().flatten().flatten() {
                let path = entry.path();
                let kind = entry.file_type().unwrap();
                if kind.is_dir() {
                    folders.push(path);
                } else if kind.is_file() {
                    let name = path.strip_prefix(&root).unwrap().to_string_lossy();
                    files.insert(name.into_owned(), std::fs::read(&path).unwrap());
                }
            }
        }
        files
    }

    fn archive(&self) -> BTreeMap<String, Vec<u8>> {
        self.files("archive/1")
    }

    /// The archive's files, end to end in the order of their names.
    fn archive_joined(&self) -> Vec<u8> {
        self.archive().into_values().flatten().collect()
    }

    #[track_caller]
    fn assert_archive<Content: AsRef<[u8]>>(&self, expected: &[(&str, Content)]) {
        let archive = self.archive();
        let found = archive.iter().map(|(name, bytes)| summary(name, bytes));
        let expected = expected
            .iter()
            .map(|(name, bytes)| summary(name, bytes.as_ref()));
        assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
    }

    async fn purge(&self, quiet_for: Option<Duration>) -> Purged {
        let outcome = match quiet_for {
            Some(time) => self.bench().purge_quiet_for(time).await.unwrap(),
            None => self.bench().purge().await.unwrap(),
        };
        purged(outcome.removed.len(), outcome.reasons)
    }

    fn faults(&self) -> Vec<String> {
        let faults = self.bench().record_status().troubles;
        faults.iter().map(ToString::to_string).collect()
    }
}

const QUIET_FOR: Duration = Duration::from_secs(1000);
/// The operator says that every writer has finished.
const AT_ONCE: Option<Duration> = Some(Duration::ZERO);

/// A file in one line, so that a failure does not print megabytes.
fn summary(name: &str, bytes: &[u8]) -> String {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(40)]);
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(bytes);
    format!("{name}: {start:?}, {} bytes, hash {hash:x}", bytes.len())
}

fn write_rows(log: &mut File, numbers: std::ops::Range<u32>) {
    log.write_all(rows(numbers).as_bytes()).unwrap();
}

fn rows(numbers: std::ops::Range<u32>) -> String {
    numbers
        .map(|number| format!("{number},3.7{number},25.1\n"))
        .collect()
}
