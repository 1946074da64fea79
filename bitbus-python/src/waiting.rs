//! How a Python thread waits, without the GIL.
//!
//! On one computer, waking the lines' thread and being woken by it takes longer than a round trip.
//! So a thread whose waits follow each other closely runs the lines itself, while it waits.

use std::cell::Cell;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::{Duration, Instant};
use tokio::runtime::Runtime;
use tokio::sync::Notify;

/// Waits that begin within this of each other borrow the runtime. The lines' thread takes it back
/// when none has begun for as long, so Python can leave the lines alone for twice this at most.
const CLOSE: Duration = Duration::from_micros(500);
/// A wait that lasts longer is left to the lines' thread.
const MAX_LOAN: Duration = Duration::from_millis(1);

thread_local! {
    static LAST_WAIT: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Tokio lets any one thread in `block_on` run its tasks, and passes that on when the thread leaves.
pub struct LentRuntime {
    tokio: Runtime,
    loans: AtomicU64,
    is_lent: AtomicBool,
    wanted: Notify,
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl LentRuntime {
    pub fn new(tokio: Runtime) -> Self {
        Self {
            tokio,
            loans: 0.into(),
            is_lent: false.into(),
            wanted: Notify::new(),
        }
    }

    /// The life of the lines' thread.
    pub fn run(&self) -> ! {
        loop {
            self.tokio.block_on(self.wanted.notified());
            let mut seen = self.loans.load(Ordering::Relaxed);
            loop {
                std::thread::sleep(CLOSE);
                let loans = self.loans.load(Ordering::Relaxed);
                if std::mem::replace(&mut seen, loans) == loans {
                    break;
                }
            }
            self.is_lent.store(false, Ordering::Relaxed);
        }
    }

    /// Polls `work` in this thread. Gives `None` if it has not finished after `patience`.
    pub fn wait<F: Future + ?Sized>(
        &self,
        mut work: Pin<&mut F>,
        patience: Duration,
    ) -> Option<F::Output> {
        let start = Instant::now();
        if LAST_WAIT
            .replace(Some(start))
            .is_some_and(|last| start - last < CLOSE)
            && let Some(output) = self.borrow_for(work.as_mut())
        {
            return Some(output);
        }
        let _inside = self.tokio.enter();
        let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
        loop {
            if let Poll::Ready(output) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
                return Some(output);
            }
            std::thread::park_timeout(patience.checked_sub(start.elapsed())?);
        }
    }

    fn borrow_for<F: Future>(&self, work: F) -> Option<F::Output> {
        self.loans.fetch_add(1, Ordering::Relaxed);
        if !self.is_lent.swap(true, Ordering::Relaxed) {
            self.wanted.notify_one();
        }
        self.tokio
            .block_on(async { tokio::time::timeout(MAX_LOAN, work).await.ok() })
    }
}
