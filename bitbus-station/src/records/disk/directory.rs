//! A station's directory, and what `stat` says of the files in it.

use bitbus_core::files::{ARCHIVED, RECORDS};
use bitbus_core::internal::reopen_root;
use cap_std::fs::{Dir, Metadata, OpenOptions};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// What stays the same when a file is renamed. An inode's number alone is soon used again, and a
/// device's may change with a reboot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileId {
    pub inode: u64,
    /// 0 where the file system does not keep it.
    pub born: u64,
}

/// A file as `stat` shows it. Times are nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FileStat {
    pub file: FileId,
    pub size: u64,
    pub modified: u64,
    /// Also moves with a rename, and when a program sets `modified` back.
    pub changed: u64,
}

impl FileStat {
    /// Windows gives a new file the creation time of the last with its name, so that tells nothing
    /// of which file it is. It does tell when a copy was made.
    #[cfg(windows)]
    fn new(metadata: &Metadata) -> Self {
        let modified = nanos_since_1970(metadata.modified());
        let created = nanos_since_1970(metadata.created());
        let file = FileId {
            inode: cap_fs_ext::MetadataExt::ino(metadata),
            born: 0,
        };
        Self {
            file,
            size: metadata.len(),
            modified,
            changed: modified.max(created),
        }
    }

    #[cfg(unix)]
    fn new(metadata: &Metadata) -> Self {
        use cap_std::fs::MetadataExt;
        let nanos = |seconds: i64, nanos: i64| {
            u64::try_from(seconds.saturating_mul(1_000_000_000).saturating_add(nanos)).unwrap_or(0)
        };
        Self {
            file: FileId {
                inode: metadata.ino(),
                born: nanos_since_1970(metadata.created()),
            },
            size: metadata.len(),
            modified: nanos(metadata.mtime(), metadata.mtime_nsec()),
            changed: nanos(metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    pub fn of(file: &File) -> io::Result<Self> {
        Ok(Self::new(&Metadata::from_file(file)?))
    }

    pub fn modified_time(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_nanos(self.modified)
    }
}

/// 0 for a time that the file system does not have.
fn nanos_since_1970(time: io::Result<cap_std::time::SystemTime>) -> u64 {
    let Ok(time) = time else {
        return 0;
    };
    let since_1970 = time.into_std().duration_since(UNIX_EPOCH);
    since_1970.unwrap_or_default().as_nanos() as u64
}

/// What a path names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Nothing,
    File(FileStat),
    Folder(FileStat),
    Link,
    /// A pipe, a socket or a device.
    Special,
}

/// Whether `path` is `records` or `archived` or in one, by way of no name that begins with a dot.
pub fn is_within_records(path: &Path) -> bool {
    let is_hidden = |part: &OsStr| part.as_encoded_bytes().starts_with(b".");
    (path.starts_with(RECORDS) || path.starts_with(ARCHIVED)) && !path.iter().any(is_hidden)
}

/// A station's directory. Paths are relative to it, and cannot lead out of it.
pub struct Directory {
    path: PathBuf,
    /// The directory that had the path when it was opened.
    root: Dir,
}

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self {
            path: path.to_owned(),
            root: reopen_root(path)?,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        let root = Path::new("");
        self.file_at(root) == other.file_at(root)
    }

    pub fn root(&self) -> &Dir {
        &self.root
    }

    pub fn entry(&self, path: &Path) -> io::Result<Entry> {
        match self.root.symlink_metadata(or_root(path)) {
            Ok(metadata) if metadata.is_file() => Ok(Entry::File(FileStat::new(&metadata))),
            Ok(metadata) if metadata.is_dir() => Ok(Entry::Folder(FileStat::new(&metadata))),
            Ok(metadata) if metadata.is_symlink() => Ok(Entry::Link),
            Ok(_) => Ok(Entry::Special),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(Entry::Nothing)
            }
            Err(error) => Err(error),
        }
    }

    pub fn stat(&self, path: &Path) -> Option<FileStat> {
        match self.entry(path) {
            Ok(Entry::File(stat) | Entry::Folder(stat)) => Some(stat),
            _ => None,
        }
    }

    /// Which file or folder is at `path`.
    pub fn file_at(&self, path: &Path) -> Option<FileId> {
        self.stat(path).map(|stat| stat.file)
    }

    pub fn names_in(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        let entries = self.root.read_dir(or_root(folder))?;
        entries.map(|entry| Ok(entry?.file_name())).collect()
    }

    /// Opens `path` for reading if it is still the file `expected`.
    pub fn open_file(&self, path: &Path, expected: FileId) -> io::Result<File> {
        let mut options = OpenOptions::new();
        // Were it a pipe by now, a plain open would wait for ever.
        #[cfg(unix)]
        cap_std::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NONBLOCK);
        let file = self.root.open_with(path, options.read(true))?.into_std();
        if FileStat::of(&file)?.file == expected {
            Ok(file)
        } else {
            Err(ErrorKind::NotFound.into())
        }
    }

    /// Whether a link only gives another name to something that is collected anyway.
    pub fn links_within_records(&self, link: &Path) -> bool {
        let target = self.target_of(link);
        target.is_some_and(|target| is_within_records(&target))
    }

    /// Where a link leads, if that is inside the directory.
    fn target_of(&self, link: &Path) -> Option<PathBuf> {
        let root = self.path.canonicalize().ok()?;
        let link = self.path.join(link);
        let folder = link.parent()?.canonicalize().ok()?;

        // It is resolved without the disk, since its target may have moved on to `archived/`.
        let mut target = PathBuf::new();
        for part in folder.join(link.read_link().ok()?).components() {
            if part == Component::ParentDir {
                target.pop();
            } else {
                target.push(part);
            }
        }
        Some(target.strip_prefix(root).ok()?.to_owned())
    }

    /// Renames a file to a path that is free, making the folders on the way.
    pub fn move_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.make_way(to)?;
        self.root.rename(from, &self.root, to)
    }

    /// Makes `link`, if that path is free, lead to `target`.
    #[cfg(unix)]
    pub fn link(&self, link: &Path, target: &Path) -> io::Result<()> {
        self.make_way(link)?;
        let up: PathBuf = link.iter().skip(1).map(|_| "..").collect();
        self.root.symlink(up.join(target), link)
    }

    /// Windows lets only administrators make links.
    #[cfg(windows)]
    pub fn link(&self, _link: &Path, _target: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn make_way(&self, path: &Path) -> io::Result<()> {
        if let Some(folder) = path.parent() {
            self.root.create_dir_all(folder)?;
        }
        match self.entry(path)? {
            Entry::Nothing => Ok(()),
            _ => Err(ErrorKind::AlreadyExists.into()),
        }
    }
}

fn or_root(path: &Path) -> &Path {
    if path.as_os_str().is_empty() {
        Path::new(".")
    } else {
        path
    }
}
