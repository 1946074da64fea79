//! Records that other programs write, on a real disk. Only the bus and the clock are simulated.

mod growing;
mod purging;
mod renamed;
mod restarts;
mod rewritten;
mod troubles;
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
    heard: Arc<AtomicUsize>,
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
        self.master = Some(
            master
                .buffer(BufferSize::new(255).unwrap())
                .start(line)
                .unwrap(),
        );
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

    fn deliver(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        std::fs::write(self.path("elsewhere"), content).unwrap();
        std::fs::rename(self.path("elsewhere"), self.record(name)).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        std::fs::rename(self.record(from), self.record(to)).unwrap();
    }

    /// Every file under `folder`, by its name there.
    fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let (root, mut files) = (self.path(folder), BTreeMap::new());
        let mut ahead = vec![root.clone()];
        while let Some(folder) = ahead.pop() {
            for entry in folder.read_dir().into_iter().flatten().flatten() {
                let (path, kind) = (entry.path(), entry.file_type().unwrap());
                if kind.is_dir() {
                    ahead.push(path);
                } else if kind.is_file() {
                    let name = path
                        .strip_prefix(&root)
                        .unwrap()
                        .to_string_lossy()
                        .into_owned();
                    files.insert(name, std::fs::read(path).unwrap());
                }
            }
        }
        files
    }

    fn archive(&self) -> BTreeMap<String, Vec<u8>> {
        self.files("archive/1")
    }

    #[track_caller]
    fn assert_archive<Content: AsRef<[u8]>>(&self, expected: &[(&str, Content)]) {
        let brief = |bytes: &[u8]| {
            let start = String::from_utf8_lossy(&bytes[..bytes.len().min(40)]).into_owned();
            (
                start,
                bytes.len(),
                BuildHasherDefault::<DefaultHasher>::new().hash_one(bytes),
            )
        };
        let archive = self.archive();
        assert_eq!(
            archive
                .iter()
                .map(|(name, bytes)| (name.as_str(), brief(bytes)))
                .collect::<Vec<_>>(),
            expected
                .iter()
                .map(|(name, bytes)| (*name, brief(bytes.as_ref())))
                .collect::<Vec<_>>(),
        );
    }

    /// How many a purge removes, and why it keeps each of the others.
    async fn purge(&self, quiet_for: Option<Duration>) -> (usize, Vec<Kept>) {
        let purged = match quiet_for {
            Some(time) => self.bench().purge_quiet_for(time).await,
            None => self.bench().purge().await,
        };
        purged
            .map(|purged| (purged.removed.len(), purged.reasons))
            .unwrap()
    }

    fn troubles(&self) -> Vec<String> {
        self.bench()
            .record_status()
            .troubles
            .iter()
            .map(ToString::to_string)
            .collect()
    }
}

const QUIET_FOR: Duration = Duration::from_secs(1000);
/// The operator says that every writer has finished.
const AT_ONCE: Option<Duration> = Some(Duration::ZERO);

fn rows(numbers: std::ops::Range<u32>) -> String {
    numbers
        .map(|number| format!("{number},3.7{number},25.1\n"))
        .collect()
}
