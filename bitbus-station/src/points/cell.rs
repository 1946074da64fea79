//! A point's present value, and who is told of each new one.

use bitbus_core::internal::lock;
use bitbus_core::points::Datum;
use std::sync::{Arc, Mutex, Weak};
use tokio::sync::watch;
use tokio::time::Instant;

/// Sees every value as it is stored, however briefly it holds. It must return at once.
pub(crate) type Observer = dyn Fn(&Result<Datum, String>) + Send + Sync;

/// What a point holds now.
pub(crate) struct Held {
    pub reading: Result<Datum, String>,
    /// For the point of an interlock, why it is tripped.
    pub note: String,
    /// `None` while it has only the value that it was declared with.
    pub stored_at: Option<Instant>,
    /// That value was given on purpose, and does not only stand for its type.
    pub is_preset: bool,
    /// A measurement is under way that readers should wait for.
    pub is_awaited: bool,
}

struct Subscription {
    observer: Weak<Observer>,
    /// An interlock judges what it sees.
    is_input: bool,
}

impl Subscription {
    fn is_alive(&self) -> bool {
        self.observer.strong_count() > 0
    }
}

pub(crate) struct Cell {
    held: watch::Sender<Held>,
    observers: Mutex<Vec<Subscription>>,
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

    /// No value can be stored until this is dropped.
    pub fn held(&self) -> watch::Ref<'_, Held> {
        self.held.borrow()
    }

    /// Until `observer` is dropped, since a point may outlive its station.
    pub fn observe(&self, observer: &Arc<Observer>, is_input: bool) {
        let mut observers = lock(&self.observers);
        observers.retain(Subscription::is_alive);
        observers.push(Subscription {
            observer: Arc::downgrade(observer),
            is_input,
        });
    }

    pub fn is_an_input(&self) -> bool {
        let observers = lock(&self.observers);
        observers
            .iter()
            .any(|each| each.is_input && each.is_alive())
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
            for observer in observers.iter().filter_map(|each| each.observer.upgrade()) {
                observer(&reading);
            }
        }
    }

    /// Has readers wait, unless it has been given a value already. Returns whether they must.
    pub fn await_first_sample(&self) -> bool {
        self.held.send_if_modified(|held| {
            if held.stored_at.is_some() || held.is_preset {
                return false;
            }
            held.reading = Err("it has not been read yet".into());
            held.is_awaited = true;
            true
        })
    }

    pub fn is_awaited(&self) -> bool {
        self.held().is_awaited
    }

    pub fn set_awaited(&self, is_awaited: bool) {
        self.held.send_if_modified(|held| {
            let has_changed = held.is_awaited != is_awaited;
            held.is_awaited = is_awaited;
            has_changed
        });
    }

    /// Waits until no measurement is awaited.
    pub async fn measured(&self) {
        let mut changes = self.held.subscribe();
        let _ = changes.wait_for(|held| !held.is_awaited).await;
    }
}
