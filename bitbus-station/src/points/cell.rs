//! A point's present value, and who is told of each new one.

use bitbus_core::internal::lock;
use bitbus_core::points::Datum;
use std::sync::{Arc, Mutex, Weak};
use tokio::sync::watch;
use tokio::time::Instant;

/// Sees every value as it is stored, however briefly it holds. It must return at once.
pub(crate) type Observer = dyn Fn(&Result<Datum, String>) + Send + Sync;

pub(crate) struct Held {
    pub reading: Result<Datum, String>,
    /// An interlock's reason.
    pub note: String,
    /// `None` while it has only the value that it was declared with.
    pub stored_at: Option<Instant>,
    /// That value was given on purpose, and does not only stand for its type.
    pub is_preset: bool,
    /// A measurement is under way that readers should wait for.
    pub is_awaited: bool,
}

pub(crate) struct Cell {
    pub held: watch::Sender<Held>,
    /// Each with whether an interlock judges what it sees.
    observers: Mutex<Vec<(Weak<Observer>, bool)>>,
}

impl Cell {
    pub fn new(reading: Result<Datum, String>) -> Self {
        let held = Held {
            reading,
            note: String::new(),
            stored_at: None,
            is_preset: false,
            is_awaited: false,
        };
        Self {
            held: watch::Sender::new(held),
            observers: Mutex::default(),
        }
    }

    /// Until `observer` is dropped, since a point may outlive its station.
    pub fn observe(&self, observer: &Arc<Observer>, is_input: bool) {
        let mut observers = lock(&self.observers);
        observers.retain(|(earlier, _)| earlier.strong_count() > 0);
        observers.push((Arc::downgrade(observer), is_input));
    }

    pub fn is_an_input(&self) -> bool {
        lock(&self.observers)
            .iter()
            .any(|(observer, is_input)| *is_input && observer.strong_count() > 0)
    }

    /// Replaces the value that it was declared with. That is no sample, so nobody is told.
    pub fn preset(&self, reading: Result<Datum, String>) {
        self.held.send_modify(|held| {
            held.reading = reading;
            held.is_preset = true;
        });
    }

    pub fn store(&self, reading: Result<Datum, String>) {
        self.store_noted(reading, String::new());
    }

    pub fn store_noted(&self, reading: Result<Datum, String>, note: String) {
        // Locked throughout, so that observers see values in the order that they are held.
        let observers = lock(&self.observers);
        let seen = (!observers.is_empty()).then(|| reading.clone());
        let stored_at = Some(Instant::now());
        self.held.send_replace(Held {
            reading,
            note,
            stored_at,
            is_preset: false,
            is_awaited: false,
        });
        if let Some(reading) = seen {
            for observer in observers
                .iter()
                .filter_map(|(observer, _)| observer.upgrade())
            {
                observer(&reading);
            }
        }
    }

    pub fn set_awaited(&self, is_awaited: bool) {
        self.held
            .send_if_modified(|it| std::mem::replace(&mut it.is_awaited, is_awaited) != is_awaited);
    }

    pub async fn measured(&self) {
        let _ = self
            .held
            .subscribe()
            .wait_for(|held| !held.is_awaited)
            .await;
    }
}
