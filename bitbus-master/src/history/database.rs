//! The file, and what all who use it have in common.

use super::committer::{Inbox, KeeperHandle};
use super::error::{Fault, HistoryError};
use super::file;
use super::reader::{Head, Reader};
use bitbus_core::internal::lock;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

/// A history file. Clones are cheap. All work is done on tokio's blocking threads.
#[derive(Clone)]
pub struct History {
    path: Arc<Path>,
    pub(super) inbox: Arc<Inbox>,
    head: Arc<Mutex<Head>>,
    keeper: Arc<Mutex<Weak<KeeperHandle>>>,
}

impl History {
    /// Opens the file, and creates it if need be. One that exists is not changed until something is
    /// recorded into it, and can be read by a user who may not write there.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, HistoryError> {
        let history = Self::at(path.as_ref())?;
        file::prepare(&history.path).map_err(|fault| fault.at(path.as_ref()))?;
        Ok(history)
    }

    /// Like [`open`](Self::open), but a damaged file is set aside and a new one begun. That shows
    /// as its [`trouble`](Self::trouble).
    pub fn open_or_replace(path: impl AsRef<Path>) -> Result<Self, HistoryError> {
        let history = Self::at(path.as_ref())?;
        let was_emptied = history.path.metadata().is_ok_and(|it| it.len() == 0);
        let prepared = match file::prepare(&history.path) {
            Err(Fault::Damaged(cause)) => file::set_aside(&history.path, &cause).and_then(|loss| {
                history.inbox.report_loss(loss);
                file::prepare(&history.path)
            }),
            prepared => prepared,
        };
        prepared.map_err(|fault| fault.at(path.as_ref()))?;
        if was_emptied {
            history.inbox.report_loss(format!(
                "the history {} was an empty file, so a new one is begun",
                history.path.display()
            ));
        }
        Ok(history)
    }

    fn at(path: &Path) -> Result<Self, HistoryError> {
        // SQLite gives meanings of its own to names such as `:memory:` and `file:x`, and keeps its
        // log beside the file that a link leads to.
        let whole = path.canonicalize().or_else(|_| std::path::absolute(path));
        let (path, (inbox, head, keeper)) = (
            whole.map_err(|it| Fault::from(it).at(path))?,
            Default::default(),
        );
        Ok(Self {
            path: path.into(),
            inbox,
            head,
            keeper,
        })
    }

    /// Why samples are not reaching the file, or have lately been lost.
    pub fn trouble(&self) -> Option<String> {
        self.inbox.trouble()
    }

    /// Writes a whole copy to a new file, even while recording goes on.
    pub async fn back_up(&self, to: impl Into<PathBuf>) -> Result<(), HistoryError> {
        let (from, to) = (self.path.clone(), to.into());
        self.blocking(move || {
            let name = std::path::absolute(&to)?;
            let name = name.to_str().filter(|_| !to.exists());
            let name = name.ok_or(Fault::Other(format!(
                "{} will not do for its copy: choose a new name",
                to.display()
            )))?;
            let copied = file::for_reading(&from)?.execute("VACUUM INTO ?", [name]);
            copied.inspect_err(|_| drop(std::fs::remove_file(&to)))?;
            Ok(std::fs::File::options().write(true).open(&to)?.sync_all()?)
        })
        .await
    }

    pub(super) fn keeper(&self) -> Arc<KeeperHandle> {
        let mut known = lock(&self.keeper);
        let keeper = known.upgrade().unwrap_or_else(|| {
            Arc::new(KeeperHandle::start(self.path.clone(), self.inbox.clone()))
        });
        *known = Arc::downgrade(&keeper);
        keeper
    }

    /// Each reading has its own connection and ends its transaction, so that a slow consumer holds
    /// nothing open between two pages.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Reader<'_>) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, HistoryError> {
        let (path, head) = (self.path.clone(), self.head.clone());
        self.blocking(move || work(&mut Reader::new(&path, &mut lock(&head))?))
            .await
    }

    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, HistoryError> {
        let result = tokio::task::spawn_blocking(work).await;
        result
            .unwrap_or_else(|error| Err(Fault::Other(error.to_string())))
            .map_err(|fault| fault.at(&self.path))
    }
}
