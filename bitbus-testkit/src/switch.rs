use bitbus::{Failure, Point};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

/// The writes that reached any switch, in order.
#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Vec<String>>>);

impl Journal {
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// An instrument's output, which starts on and takes 50 ms to change.
#[derive(Clone)]
pub struct Switch {
    on: Arc<AtomicBool>,
    unplugged: Arc<AtomicBool>,
    pub point: Point<bool>,
}

impl Switch {
    pub fn new(name: &'static str, journal: &Journal) -> Self {
        let (on, unplugged) = (
            Arc::new(AtomicBool::new(true)),
            Arc::<AtomicBool>::default(),
        );
        let (read, state) = (on.clone(), (on.clone(), unplugged.clone(), journal.clone()));
        let point = Point::new(name, true)
            .on_read(move || std::future::ready(Ok(read.load(Ordering::SeqCst))))
            .on_write_with(move |write| {
                let (on, unplugged, journal) = state.clone();
                async move {
                    super::pass(0.05).await;
                    if unplugged.load(Ordering::SeqCst) || write.cancellation.is_cancelled() {
                        return Err(Failure::new(Failure::NOT_PASSED_ON, "it is unplugged"));
                    }
                    on.store(write.value, Ordering::SeqCst);
                    journal
                        .0
                        .lock()
                        .unwrap()
                        .push(format!("{name}={}", write.value));
                    Ok(write.value)
                }
            });
        Self {
            on,
            unplugged,
            point,
        }
    }

    pub fn is_on(&self) -> bool {
        self.on.load(Ordering::SeqCst)
    }

    pub fn use_the_front_panel(&self, on: bool) {
        self.on.store(on, Ordering::SeqCst);
    }

    pub fn unplug(&self, unplugged: bool) {
        self.unplugged.store(unplugged, Ordering::SeqCst);
    }
}
