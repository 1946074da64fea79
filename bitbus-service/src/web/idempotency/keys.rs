//! The idempotency keys of the last day, and the answers that went with them.
//!
//! A key is on the disk before its request runs, so not even a restart lets it run twice. Answers
//! are only in memory. `.bitbus/requests` has the header `bitbus requests 1`, and then a line for
//! each key: its hash and its request's in hex, and the seconds since 1970. A hash alone frees a key.

use crate::sync::lock;
use axum::body::Bytes;
use axum::http::StatusCode;
use bitbus::ConfigError;
use bitbus_core::internal::{LineFile, since_1970};
use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::sync::watch;
use tokio::time::Instant;

const KEPT_FOR: Duration = Duration::from_secs(24 * 3600);
const MAX_KEYS: usize = 1_000_000;
const MAX_ANSWER_BYTES: usize = 32 << 20;
/// What an answer costs beside its body.
const ANSWER_OVERHEAD: usize = 512;

pub type Hash = u128;
pub type Answer = (StatusCode, Bytes);

pub enum Claim {
    /// Nobody has used the key. The request is to run, and its answer to be sent here.
    First(watch::Sender<Option<Answer>>),
    /// The same request has come before. Its answer will be here, unless that is lost.
    Again(Option<watch::Receiver<Option<Answer>>>),
    OtherRequest,
    Full,
}

struct Use {
    request: Hash,
    seconds: u64,
    /// By the steady clock, so that no jump of the date frees a key.
    ends: Instant,
    answer: Option<watch::Receiver<Option<Answer>>>,
}

#[derive(Default)]
struct Table {
    uses: HashMap<Hash, Use>,
    by_age: VecDeque<(Instant, Hash)>,
    answered: VecDeque<(Hash, usize)>,
    answer_bytes: usize,
}

#[derive(Clone)]
pub struct Keys {
    table: Arc<Mutex<Table>>,
    file: Arc<Mutex<LineFile>>,
}

impl Keys {
    pub fn open(dir: &Path) -> Result<Self, ConfigError> {
        let ((file, lines), mut table) = (LineFile::open(dir, "requests")?, Table::default());
        let lines = lines.inspect_err(|loss| {
            tracing::warn!("{loss}, so earlier idempotency keys are forgotten")
        });
        let (now, mut stored) = (since_1970(SystemTime::now()).as_secs(), HashMap::new());
        for line in lines.iter().flat_map(|text| text.lines()) {
            let hash = |text| Hash::from_str_radix(text, 16).ok();
            match line.split(' ').collect::<Vec<_>>()[..] {
                [key, request, seconds] => {
                    stored.extend(hash(key).zip(seconds.parse::<u64>().ok().zip(hash(request))))
                }
                [key] => drop(hash(key).map(|key| stored.remove(&key))),
                _ => {}
            }
        }
        let mut stored: Vec<_> = stored.into_iter().collect();
        stored.sort_by_key(|(_, (seconds, _))| *seconds);
        for (key, (seconds, request)) in stored {
            if let Some(left) =
                KEPT_FOR.checked_sub(Duration::from_secs(now.saturating_sub(seconds)))
            {
                table.insert(
                    key,
                    Use {
                        request,
                        seconds,
                        ends: Instant::now() + left,
                        answer: None,
                    },
                );
            }
        }
        Ok(Self {
            table: Arc::new(Mutex::new(table)),
            file: Arc::new(Mutex::new(file)),
        })
    }

    pub fn claim(&self, key: Hash, request: Hash) -> Claim {
        let (mut table, now) = (lock(&self.table), Instant::now());
        table.expire(now);
        match table.uses.get(&key) {
            Some(earlier) if earlier.request == request => Claim::Again(earlier.answer.clone()),
            Some(_) => Claim::OtherRequest,
            None if table.uses.len() >= MAX_KEYS => Claim::Full,
            None => {
                let ((sender, answer), seconds) = (
                    watch::channel(None),
                    since_1970(SystemTime::now()).as_secs(),
                );
                table.insert(
                    key,
                    Use {
                        request,
                        seconds,
                        ends: now + KEPT_FOR,
                        answer: Some(answer),
                    },
                );
                Claim::First(sender)
            }
        }
    }

    /// The oldest answers make room for it. Their keys stay.
    pub fn count_answer(&self, key: Hash, bytes: usize) {
        let table = &mut *lock(&self.table);
        table.answered.push_back((key, bytes + ANSWER_OVERHEAD));
        table.answer_bytes += bytes + ANSWER_OVERHEAD;
        while table.answer_bytes > MAX_ANSWER_BYTES
            && let Some((oldest, bytes)) = table.answered.pop_front()
        {
            table.answer_bytes -= bytes;
            table.uses.entry(oldest).and_modify(|it| it.answer = None);
        }
    }

    /// Lets a request that did not run be tried again.
    pub fn free(&self, key: Hash) {
        let mut table = lock(&self.table);
        table.uses.remove(&key);
        if let Some(place) = table.by_age.iter().rposition(|it| it.1 == key) {
            table.by_age.remove(place);
        }
    }

    /// Returns once the disk knows whether the key is in use.
    pub async fn save(&self, key: Hash) -> Result<(), String> {
        let Self { table, file } = self.clone();
        let save = move || {
            let mut file = lock(&file);
            let line = |key: &Hash, it: &Use| format!("{key:x} {:x} {}\n", it.request, it.seconds);
            let saved = if file.needs_replacing() {
                let lines: Vec<_> = lock(&table)
                    .uses
                    .iter()
                    .map(|(key, it)| line(key, it))
                    .collect();
                file.replace(lines.into_iter())
            } else {
                let line = lock(&table)
                    .uses
                    .get(&key)
                    .map_or(format!("{key:x}\n"), |it| line(&key, it));
                file.append([line].into_iter())
            };
            saved.map_err(|error| format!("{} cannot be written ({error})", file.path().display()))
        };
        tokio::task::spawn_blocking(save)
            .await
            .unwrap_or_else(|error| Err(error.to_string()))
    }
}

impl Table {
    fn insert(&mut self, key: Hash, new: Use) {
        self.by_age.push_back((new.ends, key));
        self.uses.insert(key, new);
    }

    fn expire(&mut self, now: Instant) {
        while let Some(&(_, key)) = self.by_age.front().filter(|(ends, _)| *ends <= now) {
            self.by_age.pop_front();
            self.uses.remove(&key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_key_outlasts_its_answer_and_a_restart_but_not_a_day() {
        let dir = tempfile::tempdir().unwrap();
        let keys = Keys::open(dir.path()).unwrap();
        for key in [1, 2, 3] {
            assert!(matches!(keys.claim(key, 7), Claim::First(_)));
            keys.save(key).await.unwrap();
            keys.count_answer(key, 15 << 20);
        }
        keys.free(2);
        keys.save(2).await.unwrap();
        assert!(matches!(
            [keys.claim(1, 7), keys.claim(3, 7)],
            [Claim::Again(None), Claim::Again(Some(_))]
        ));

        let keys = Keys::open(dir.path()).unwrap();
        tokio::time::sleep(KEPT_FOR - Duration::from_secs(600)).await;
        let claims = [keys.claim(1, 7), keys.claim(2, 7), keys.claim(3, 8)];
        assert!(matches!(
            claims,
            [Claim::Again(None), Claim::First(_), Claim::OtherRequest]
        ));
        tokio::time::sleep(Duration::from_secs(601)).await;
        assert!(matches!(
            [keys.claim(1, 7), keys.claim(2, 7)],
            [Claim::First(_), Claim::Again(_)]
        ));
    }
}
