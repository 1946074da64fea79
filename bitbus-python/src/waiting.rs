//! How a Python thread waits, without the GIL.
//!
//! The plain way is to poll the future and park, while the lines' thread does the I/O. But on one
//! computer, waking that thread and being woken by it takes longer than a round trip itself. So a
//! thread whose waits follow each other closely *borrows* the runtime, and does the I/O too.
//!
//! That works because tokio lets whichever one thread is in `block_on` run a current-thread
//! runtime's tasks, and passes that job on when the thread leaves.
//!
//! A worked case, in which a script reads a point a thousand times:
//!
//! 1. The first read parks. The lines' thread is in `block_on`, and serves it.
//! 2. A read begins within [`QUICK_SUCCESSION`] of the one before. It asks the lines' thread to
//!    leave `block_on`, enters that itself, and runs the line until its reply has come.
//! 3. Each further read does the same. The lines' thread only wakes now and then, and counts loans.
//! 4. The script stops, or goes into a long call. The lines' thread sees that no loan has begun for
//!    a whole `QUICK_SUCCESSION`, and enters `block_on` again.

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
/// when none has begun for as long, so the lines go unserved for twice this at most.
const QUICK_SUCCESSION: Duration = Duration::from_micros(500);
/// A wait that lasts longer is left to the lines' thread.
const MAX_LOAN: Duration = Duration::from_millis(1);

thread_local! {
    /// When this thread last began to wait.
    static LAST_WAIT: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// A runtime that the lines' thread runs, except while a Python thread has borrowed it.
pub struct LendableRuntime {
    tokio: Runtime,
    /// How many loans have begun. Only its changes matter.
    loans: AtomicU64,
    /// The lines' thread has been asked to step aside, and has not yet come back.
    is_lent: AtomicBool,
    step_aside: Notify,
}

/// A waker for a thread that is parked.
struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

impl LendableRuntime {
    pub fn new(tokio: Runtime) -> Self {
        Self {
            tokio,
            loans: AtomicU64::new(0),
            is_lent: AtomicBool::new(false),
            step_aside: Notify::new(),
        }
    }

    /// All that the lines' thread does.
    pub fn run(&self) -> ! {
        loop {
            self.tokio.block_on(self.step_aside.notified());
            self.sleep_while_loans_go_on();
            self.is_lent.store(false, Ordering::Relaxed);
        }
    }

    fn sleep_while_loans_go_on(&self) {
        let mut loans_before = self.loans.load(Ordering::Relaxed);
        loop {
            std::thread::sleep(QUICK_SUCCESSION);
            let loans = self.loans.load(Ordering::Relaxed);
            if loans == loans_before {
                return;
            }
            loans_before = loans;
        }
    }

    /// Polls `work` in this thread. Gives `None` if it has not finished after `timeout`.
    pub fn wait<F: Future + ?Sized>(
        &self,
        mut work: Pin<&mut F>,
        timeout: Duration,
    ) -> Option<F::Output> {
        let start = Instant::now();
        let last_start = LAST_WAIT.replace(Some(start));
        let follows_closely = last_start.is_some_and(|last| start - last < QUICK_SUCCESSION);
        if follows_closely {
            let finished = self.borrow_for(work.as_mut());
            if finished.is_some() {
                return finished;
            }
        }

        let _inside = self.tokio.enter();
        let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
        let mut context = Context::from_waker(&waker);
        loop {
            if let Poll::Ready(output) = work.as_mut().poll(&mut context) {
                return Some(output);
            }
            let remaining = timeout.checked_sub(start.elapsed())?;
            std::thread::park_timeout(remaining);
        }
    }

    /// Runs the lines in this thread until `work` has finished, or for [`MAX_LOAN`].
    fn borrow_for<F: Future>(&self, work: F) -> Option<F::Output> {
        self.loans.fetch_add(1, Ordering::Relaxed);
        let was_lent = self.is_lent.swap(true, Ordering::Relaxed);
        if !was_lent {
            self.step_aside.notify_one();
        }

        // The timer is made inside `block_on`, since it needs the runtime.
        let limited = async { tokio::time::timeout(MAX_LOAN, work).await.ok() };
        self.tokio.block_on(limited)
    }
}
