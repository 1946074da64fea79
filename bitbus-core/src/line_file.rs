//! A durable file of text lines: a header that gives its version, and then lines that are only
//! appended, until the whole is replaced by a shorter one.

use crate::ConfigError;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

/// Far more than any owner's limits let it write.
const MAX_BYTES: u64 = 512 << 20;
/// Lines that may pile up beyond twice those of the last replacement.
const SLACK: usize = 20_000;

/// The file. All its methods use the disk.
pub struct LineFile {
    path: PathBuf,
    header: String,
    /// `None` until it has been replaced, and after any failure: its end may then be torn.
    file: Option<File>,
    /// Lines that may still be appended.
    room: usize,
}

impl LineFile {
    /// Opens `.bitbus/NAME`, whose header is `bitbus NAME 1`. It also gives the whole lines after
    /// the header, or why there are none though there is a file.
    pub fn open(
        directory: &Path,
        name: &str,
    ) -> Result<(Self, Result<String, String>), ConfigError> {
        let (path, header) = (
            directory.join(".bitbus").join(name),
            format!("bitbus {name} 1"),
        );
        let mut bytes = Vec::new();
        let read = File::open(&path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes));
        let text = String::from_utf8_lossy(&bytes);
        let (first, rest) = text.split_once('\n').unwrap_or_default();
        let version = first
            .strip_prefix(&format!("bitbus {name} "))
            .and_then(|it| it.parse::<u32>().ok());
        let lines = match (read, version) {
            (Err(error), _) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
            (Err(error), _) => Err(format!("{} cannot be read ({error})", path.display())),
            // What follows the last line's end was cut short by a crash, and was never relied on.
            (_, Some(1)) => Ok(rest[..rest.rfind('\n').map_or(0, |end| end + 1)].to_owned()),
            (_, Some(2..)) => {
                return Err(ConfigError::new(format!(
                    "{} is newer than this program, which knows {header:?}: use a newer bitbus",
                    path.display()
                )));
            }
            _ => Err(format!("{} is damaged", path.display())),
        };
        Ok((
            Self {
                path,
                header,
                file: None,
                room: 0,
            },
            lines,
        ))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps a copy for whoever wants to look into it.
    pub fn keep_damaged(&self) {
        let _ = fs::copy(&self.path, self.path.with_extension("damaged"));
    }

    /// Whether the next write must be [`replace`](Self::replace).
    pub fn needs_replacing(&self) -> bool {
        self.file.is_none() || self.room == 0
    }

    /// Each line has its end. They are on the disk when it returns.
    pub fn append(&mut self, lines: impl Iterator<Item = String>) -> io::Result<()> {
        let mut file = self.file.take().ok_or(ErrorKind::NotConnected)?;
        self.room = self.room.saturating_sub(write(&mut file, lines)?);
        // A file that was removed takes writes, and loses them.
        self.file = Some(file).filter(|_| self.path.exists());
        self.file
            .as_ref()
            .map(drop)
            .ok_or(ErrorKind::NotFound.into())
    }

    /// A crash leaves either the old file or the new one.
    pub fn replace(&mut self, lines: impl Iterator<Item = String>) -> io::Result<()> {
        let (folder, new) = (
            self.path.with_file_name(""),
            self.path.with_extension("new"),
        );
        self.file = None;
        fs::create_dir_all(&folder)?;
        let mut file = File::create(&new)?;
        let written = write(
            &mut file,
            [format!("{}\n", self.header)].into_iter().chain(lines),
        );
        self.room = written.inspect_err(|_| drop(fs::remove_file(&new)))? + SLACK;
        fs::rename(new, &self.path)?;
        crate::system::sync_folder(&folder)?;
        self.file = Some(file);
        Ok(())
    }
}

fn write(file: &mut File, lines: impl Iterator<Item = String>) -> io::Result<usize> {
    let mut count = 0;
    file.write_all(lines.inspect(|_| count += 1).collect::<String>().as_bytes())?;
    file.sync_data().map(|()| count)
}
