//! A durable file of text lines: a header that gives its version, and then lines that are only
//! appended, until the whole is replaced by a shorter one.

use crate::ConfigError;
use bitbus_common::Format;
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
    ///
    /// # Errors
    ///
    /// If a newer program wrote it. A file that is damaged or unreadable is no error.
    pub fn open(
        directory: &Path,
        name: &'static str,
    ) -> Result<(Self, Result<String, String>), ConfigError> {
        let format = Format::new(name, 1);
        let line_file = Self {
            path: directory.join(".bitbus").join(name),
            header: format.to_string(),
            file: None,
            room: 0,
        };
        let path = line_file.path.display();
        let lines = match read_lossily(&line_file.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(String::new()),
            Err(error) => Err(format!("{path} cannot be read ({error})")),
            Ok(text) => {
                let (header, body) = text.split_once('\n').unwrap_or_default();
                match format.read_header(header) {
                    Ok(Some(_)) => Ok(whole_lines(body).to_owned()),
                    Ok(None) => Err(format!("{path} is damaged")),
                    Err(newer) => return Err(ConfigError::new(format!("{path}: {newer}"))),
                }
            }
        };
        Ok((line_file, lines))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Saves a copy as `NAME.damaged`, for whoever wants to look into it.
    pub fn save_damaged_copy(&self) {
        let _ = fs::copy(&self.path, self.path.with_extension("damaged"));
    }

    /// Whether the next write must be [`replace`](Self::replace).
    pub fn needs_replacing(&self) -> bool {
        self.file.is_none() || self.room == 0
    }

    /// Adds `lines`, each of which has its own line end. They are on the disk when it returns.
    ///
    /// # Errors
    ///
    /// If the disk fails, or the file has been removed or was never written. It must then be replaced.
    pub fn append(&mut self, mut lines: impl Iterator<Item = String>) -> io::Result<()> {
        // Taken, so that any failure below leaves it to be replaced.
        let mut file = self.file.take().ok_or(ErrorKind::NotConnected)?;
        let count = write_durably(&mut file, &mut lines)?;
        self.room = self.room.saturating_sub(count);
        // A file that was removed takes writes, and loses them.
        if !self.path.exists() {
            return Err(ErrorKind::NotFound.into());
        }
        self.file = Some(file);
        Ok(())
    }

    /// Writes the file anew with `lines`. A crash leaves either the old file or the new one.
    ///
    /// # Errors
    ///
    /// If the disk fails. It must then be replaced again.
    pub fn replace(&mut self, mut lines: impl Iterator<Item = String>) -> io::Result<()> {
        self.replace_with(&mut lines)
    }

    fn replace_with(&mut self, lines: &mut dyn Iterator<Item = String>) -> io::Result<()> {
        self.file = None;
        let folder = self.path.with_file_name("");
        fs::create_dir_all(&folder)?;

        let new_path = self.path.with_extension("new");
        let mut file = File::create(&new_path)?;
        let header = format!("{}\n", self.header);
        match write_durably(&mut file, &mut std::iter::once(header).chain(lines)) {
            Ok(count) => self.room = count + SLACK,
            Err(error) => {
                let _ = fs::remove_file(&new_path);
                return Err(error);
            }
        }

        fs::rename(new_path, &self.path)?;
        crate::system::sync_folder(&folder)?;
        self.file = Some(file);
        Ok(())
    }
}

fn read_lossily(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// What follows the last line's end was cut short by a crash, and was never relied on.
fn whole_lines(text: &str) -> &str {
    match text.rfind('\n') {
        Some(last_end) => &text[..=last_end],
        None => "",
    }
}

/// Writes all `lines` at once, and returns their count.
fn write_durably(file: &mut File, lines: &mut dyn Iterator<Item = String>) -> io::Result<usize> {
    let mut text = String::new();
    let mut count = 0;
    for line in lines {
        text.push_str(&line);
        count += 1;
    }
    file.write_all(text.as_bytes())?;
    file.sync_data()?;
    Ok(count)
}
