//! The idempotency keys of the last day, and the answers that went with them.
//!
//! A key is on the disk before its request runs, so not even a restart lets it run twice. Answers
//! are only in memory. `.bitbus/requests` has the header `bitbus requests 1`, and then a line for
//! each key: its hash and its request's in hex, and the seconds since 1970. A hash alone frees a key.

use axum::body::Bytes;
use axum::http::StatusCode;
use bitbus::ConfigError;
use bitbus_common::task;
use bitbus_core::internal::{LineFile, lock, since_1970};
use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::sync::watch;
use tokio::time::Instant;

const KEY_LIFETIME: Duration = Duration::from_secs(24 * 3600);
const MAX_KEYS: usize = 1_000_000;
/// For all answers together.
const MAX_ANSWER_BYTES: usize = 32 << 20;
/// What an answer costs beside its body.
const ANSWER_OVERHEAD: usize = 512;

/// Of a key, or of a request.
pub type Hash = u128;

#[derive(Clone)]
pub struct Answer {
    pub status: StatusCode,
    pub body: Bytes,
}

/// The channel holds `None` until the request has ended.
pub type AnswerSender = watch::Sender<Option<Answer>>;
pub type AnswerReceiver = watch::Receiver<Option<Answer>>;

pub enum Claim {
    /// Nobody has used the key. The request is to run, and its answer to be sent here.
    First(AnswerSender),
    /// The same request has come before. Its answer will be here, unless that is lost.
    Again(Option<AnswerReceiver>),
    /// The key went with another request.
    OtherRequest,
    /// There is no room for another key.
    Full,
}

/// A key that is in use.
struct Entry {
    request: Hash,
    /// In seconds since 1970, for the file.
    first_used: u64,
    /// `None` once it is lost.
    answer: Option<AnswerReceiver>,
}

struct Expiry {
    key: Hash,
    /// By the steady clock, so that no jump of the date frees a key.
    at: Instant,
}

struct AnswerSize {
    key: Hash,
    bytes: usize,
}

#[derive(Default)]
struct Table {
    entries: HashMap<Hash, Entry>,
    /// One for each entry, the earliest first.
    expiries: VecDeque<Expiry>,
    /// The oldest first. It may still list the answer of a key that has expired.
    answers: VecDeque<AnswerSize>,
    /// The sum of `answers`.
    answer_bytes: usize,
}

/// Clones share the keys. Whoever needs both locks takes the file's first.
#[derive(Clone)]
pub struct Keys {
    table: Arc<Mutex<Table>>,
    file: Arc<Mutex<LineFile>>,
}

impl Keys {
    /// It fails only if a newer bitbus wrote the file. One that is damaged is logged and replaced.
    pub fn open(dir: &Path) -> Result<Self, ConfigError> {
        let (file, text) = LineFile::open(dir, "requests")?;
        let table = match text {
            Ok(text) => Table::from_file(&text),
            Err(loss) => {
                tracing::warn!("{loss}, so earlier idempotency keys are forgotten");
                Table::default()
            }
        };
        Ok(Self {
            table: Arc::new(Mutex::new(table)),
            file: Arc::new(Mutex::new(file)),
        })
    }

    /// Takes the key for this request, if it is free. It is not on the disk until it is saved.
    pub fn claim(&self, key: Hash, request: Hash) -> Claim {
        let mut table = lock(&self.table);
        table.expire(Instant::now());
        if let Some(entry) = table.entries.get(&key) {
            if entry.request != request {
                return Claim::OtherRequest;
            }
            return Claim::Again(entry.answer.clone());
        }
        if table.entries.len() >= MAX_KEYS {
            return Claim::Full;
        }

        let (sender, receiver) = watch::channel(None);
        let entry = Entry {
            request,
            first_used: seconds_since_1970(),
            answer: Some(receiver),
        };
        table.insert(key, entry, KEY_LIFETIME);
        Claim::First(sender)
    }

    /// Counts an answer against the limit. The oldest answers make room for it, and their keys stay.
    pub fn count_answer(&self, key: Hash, body_bytes: usize) {
        let bytes = body_bytes + ANSWER_OVERHEAD;
        let mut table = lock(&self.table);
        table.answers.push_back(AnswerSize { key, bytes });
        table.answer_bytes += bytes;

        while table.answer_bytes > MAX_ANSWER_BYTES
            && let Some(oldest) = table.answers.pop_front()
        {
            table.answer_bytes -= oldest.bytes;
            if let Some(entry) = table.entries.get_mut(&oldest.key) {
                entry.answer = None;
            }
        }
    }

    /// Lets a request that did not run be tried again.
    pub fn free(&self, key: Hash) {
        let mut table = lock(&self.table);
        table.entries.remove(&key);
        // It was claimed a moment ago, so it is near the end.
        if let Some(index) = table.expiries.iter().rposition(|expiry| expiry.key == key) {
            table.expiries.remove(index);
        }
        debug_assert_eq!(table.entries.len(), table.expiries.len());
    }

    /// Returns once the disk knows whether the key is in use.
    pub async fn save(&self, key: Hash) -> Result<(), String> {
        let keys = self.clone();
        let saving = task::spawn_blocking(move || keys.save_blocking(key));
        saving.await.map_err(|error| error.to_string())?
    }

    /// The table is locked only while the lines are made, so that no claim waits for the disk.
    fn save_blocking(&self, key: Hash) -> Result<(), String> {
        let mut file = lock(&self.file);
        let saved = if file.needs_replacing() {
            let lines = lock(&self.table).all_lines();
            file.replace(lines.into_iter())
        } else {
            let line = lock(&self.table).line(key);
            file.append([line].into_iter())
        };
        saved.map_err(|error| format!("{} cannot be written ({error})", file.path().display()))
    }
}

impl Table {
    /// Lines that cannot be read are skipped.
    fn from_file(text: &str) -> Self {
        let mut stored = HashMap::new();
        for line in text.lines() {
            match parse_line(line) {
                Some((key, Some(entry))) => {
                    stored.insert(key, entry);
                }
                Some((key, None)) => {
                    stored.remove(&key);
                }
                None => {}
            }
        }
        let mut oldest_first: Vec<(Hash, Entry)> = stored.into_iter().collect();
        oldest_first.sort_unstable_by_key(|(_, entry)| entry.first_used);

        let mut table = Self::default();
        let now = seconds_since_1970();
        for (key, entry) in oldest_first {
            let age = Duration::from_secs(now.saturating_sub(entry.first_used));
            if let Some(time_left) = KEY_LIFETIME.checked_sub(age) {
                table.insert(key, entry, time_left);
            }
        }
        table
    }

    /// The file's line for a key, whether it is in use or free.
    fn line(&self, key: Hash) -> String {
        match self.entries.get(&key) {
            Some(entry) => format!("{key:x} {:x} {}\n", entry.request, entry.first_used),
            None => format!("{key:x}\n"),
        }
    }

    fn all_lines(&self) -> Vec<String> {
        self.entries.keys().map(|key| self.line(*key)).collect()
    }

    fn insert(&mut self, key: Hash, entry: Entry, time_left: Duration) {
        let at = Instant::now() + time_left;
        self.expiries.push_back(Expiry { key, at });
        self.entries.insert(key, entry);
        debug_assert_eq!(self.entries.len(), self.expiries.len());
    }

    fn expire(&mut self, now: Instant) {
        while let Some(earliest) = self.expiries.front()
            && earliest.at <= now
        {
            self.entries.remove(&earliest.key);
            self.expiries.pop_front();
        }
    }
}

/// A key and its entry, which is `None` if the line frees the key.
fn parse_line(line: &str) -> Option<(Hash, Option<Entry>)> {
    let parse_hash = |text| Hash::from_str_radix(text, 16).ok();
    let words: Vec<&str> = line.split(' ').collect();
    match words[..] {
        [key] => Some((parse_hash(key)?, None)),
        [key, request, first_used] => {
            let entry = Entry {
                request: parse_hash(request)?,
                first_used: first_used.parse().ok()?,
                answer: None,
            };
            Some((parse_hash(key)?, Some(entry)))
        }
        _ => None,
    }
}

fn seconds_since_1970() -> u64 {
    since_1970(SystemTime::now()).as_secs()
}

#[cfg(test)]
mod tests {
    use super::*;
    use tokio::time::sleep;

    const REQUEST: Hash = 7;
    const ANOTHER_REQUEST: Hash = 8;

    #[tokio::test(start_paused = true)]
    async fn a_key_outlasts_its_answer_and_a_restart_but_not_a_day() {
        let dir = tempfile::tempdir().unwrap();
        let keys = Keys::open(dir.path()).unwrap();
        // There is room for only two such answers.
        for key in [1, 2, 3] {
            assert!(matches!(keys.claim(key, REQUEST), Claim::First(_)));
            keys.save(key).await.unwrap();
            keys.count_answer(key, 15 << 20);
        }
        keys.free(2);
        keys.save(2).await.unwrap();
        assert!(matches!(keys.claim(1, REQUEST), Claim::Again(None)));
        assert!(matches!(keys.claim(3, REQUEST), Claim::Again(Some(_))));

        let keys = Keys::open(dir.path()).unwrap();
        sleep(KEY_LIFETIME - Duration::from_secs(600)).await;
        assert!(matches!(keys.claim(1, REQUEST), Claim::Again(None)));
        assert!(matches!(keys.claim(2, REQUEST), Claim::First(_)));
        assert!(matches!(
            keys.claim(3, ANOTHER_REQUEST),
            Claim::OtherRequest
        ));

        sleep(Duration::from_secs(601)).await;
        assert!(matches!(keys.claim(1, REQUEST), Claim::First(_)));
        assert!(matches!(keys.claim(2, REQUEST), Claim::Again(_)));
    }
}
