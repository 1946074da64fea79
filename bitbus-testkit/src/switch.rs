//! A simulated on/off output, for interlocks and safe values to act on.

use bitbus::station::Write;
use bitbus::{Failure, Point};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

/// The writes that reached any switch, in order.
#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Vec<String>>>);

impl Journal {
    /// Those since the last look, each as in `heater=false`.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    fn add(&self, entry: String) {
        self.0.lock().unwrap().push(entry);
    }
}

struct Hardware {
    name: &'static str,
    journal: Journal,
    is_on: AtomicBool,
    is_unplugged: AtomicBool,
}

impl Hardware {
    async fn write(self: Arc<Self>, write: Write<bool>) -> Result<bool, Failure> {
        super::pass(0.05).await;
        if self.is_unplugged.load(Ordering::SeqCst) || write.cancellation.is_cancelled() {
            return Err(Failure::new(Failure::NOT_PASSED_ON, "it is unplugged"));
        }

        self.is_on.store(write.value, Ordering::SeqCst);
        self.journal.add(format!("{}={}", self.name, write.value));
        Ok(write.value)
    }
}

/// An instrument's output, which starts on and takes 50 ms to change.
#[derive(Clone)]
pub struct Switch {
    hardware: Arc<Hardware>,
    /// The point that reads and writes it, for a station to declare.
    pub point: Point<bool>,
}

impl Switch {
    /// A switch whose point has this name, and whose writes go to `journal`.
    pub fn new(name: &'static str, journal: &Journal) -> Self {
        let hardware = Arc::new(Hardware {
            name,
            journal: journal.clone(),
            is_on: AtomicBool::new(true),
            is_unplugged: AtomicBool::new(false),
        });

        let reader = hardware.clone();
        let writer = hardware.clone();
        let point = Point::new(name, true)
            .on_read(move || std::future::ready(Ok(reader.is_on.load(Ordering::SeqCst))))
            .on_write_with(move |write| writer.clone().write(write));
        Self { hardware, point }
    }

    /// Its true state, whatever the station believes.
    pub fn is_on(&self) -> bool {
        self.hardware.is_on.load(Ordering::SeqCst)
    }

    /// Switches it behind the station's back.
    pub fn use_the_front_panel(&self, on: bool) {
        self.hardware.is_on.store(on, Ordering::SeqCst);
    }

    /// While it is unplugged, its writes fail. It can still be read.
    pub fn unplug(&self, unplugged: bool) {
        self.hardware
            .is_unplugged
            .store(unplugged, Ordering::SeqCst);
    }
}
