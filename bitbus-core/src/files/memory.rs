//! Memory as a store's medium.

use super::name::folder_prefix;
use super::{FileInfo, Storage, check_name};
use crate::sync::lock;
use async_trait::async_trait;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Bound;
use std::sync::Mutex;

/// What a file costs beyond its content, so that empty ones are limited too.
const COST_OF_A_FILE: usize = 256;

#[derive(Default)]
struct Files {
    by_path: BTreeMap<String, Vec<u8>>,
    /// The bytes of all files, and the cost of each.
    used: usize,
}

impl Files {
    fn get(&self, path: &str) -> io::Result<&Vec<u8>> {
        self.by_path
            .get(path)
            .ok_or_else(|| ErrorKind::NotFound.into())
    }

    fn take(&mut self, path: &str) -> io::Result<Vec<u8>> {
        let bytes = self.by_path.remove(path).ok_or(ErrorKind::NotFound)?;
        self.used -= bytes.len() + COST_OF_A_FILE;
        Ok(bytes)
    }

    fn put(&mut self, path: &str, bytes: Vec<u8>) {
        let _ = self.take(path);
        self.used += bytes.len() + COST_OF_A_FILE;
        self.by_path.insert(path.to_owned(), bytes);
    }
}

/// Files in memory, up to a capacity.
pub struct MemoryStorage {
    files: Mutex<Files>,
    capacity: usize,
}

impl MemoryStorage {
    /// Storage that is full at `capacity` bytes.
    pub fn new(capacity: usize) -> Self {
        Self {
            files: Mutex::default(),
            capacity,
        }
    }
}

#[async_trait]
impl Storage for MemoryStorage {
    async fn size(&self, path: &str) -> io::Result<u64> {
        Ok(lock(&self.files).get(path)?.len() as u64)
    }

    async fn read(&self, path: &str, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        // Hashing a large file must not keep other tasks waiting.
        tokio::task::coop::consume_budget().await;
        let files = lock(&self.files);
        let offset = usize::try_from(offset).unwrap_or(usize::MAX);
        let rest = files.get(path)?.get(offset..).unwrap_or_default();
        Ok(rest[..count.min(rest.len())].to_vec())
    }

    async fn write(&self, path: &str, offset: u64, bytes: Vec<u8>) -> io::Result<()> {
        let mut files = lock(&self.files);
        let offset = usize::try_from(offset).unwrap_or(usize::MAX);
        let end = offset.saturating_add(bytes.len());
        let growth = match files.get(path) {
            Ok(held) => end.saturating_sub(held.len()),
            Err(_) => end.saturating_add(COST_OF_A_FILE),
        };
        if files.used.saturating_add(growth) > self.capacity {
            let text = format!(
                "the store in memory is full at {} bytes: remove some files",
                self.capacity
            );
            return Err(io::Error::new(ErrorKind::StorageFull, text));
        }
        let mut held = files.take(path).unwrap_or_default();
        held.resize(held.len().max(end), 0);
        held[offset..end].copy_from_slice(&bytes);
        files.put(path, held);
        Ok(())
    }

    async fn sync(&self, path: &str) -> io::Result<()> {
        lock(&self.files).get(path).map(drop)
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = lock(&self.files);
        let bytes = files.take(from)?;
        files.put(to, bytes);
        Ok(())
    }

    async fn remove(&self, path: &str) -> io::Result<()> {
        lock(&self.files).take(path).map(drop)
    }

    async fn list(&self, folder: &str, after: &str, max: usize) -> io::Result<Vec<FileInfo>> {
        let prefix = folder_prefix(folder);
        let start = Bound::Excluded(after.max(&prefix));
        let files = lock(&self.files);
        let page = files
            .by_path
            .range::<str, _>((start, Bound::Unbounded))
            .take_while(|(path, _)| path.starts_with(&prefix))
            .filter(|(path, _)| check_name(&path[prefix.len()..]).is_ok())
            .take(max)
            .map(|(path, bytes)| FileInfo::new(path.clone(), bytes.len() as u64));
        Ok(page.collect())
    }
}
