//! Runs the protocol's [`Engine`] on tokio.
//!
//! The engine does no I/O and reads no clock. It sits behind one mutex, and two sides use it:
//!
//! - A *caller* submits work in [`Driver::call`], gets an id for it, and sleeps.
//! - The *line's task*, [`Driver::run`], sends the frames that the engine makes, and gives it what
//!   the line receives and the time.
//!
//! Whoever has changed the engine collects the calls that have finished, and wakes their callers.
//! Callers never touch the line, so one that drops its future cannot break off a turn. It only has
//! the engine withdraw what has not left.

use bitbus_core::Error;
use bitbus_core::internal::{DeadlineTimer, Timebase, let_others_run, lock};
use bitbus_proto::Instant;
use bitbus_proto::master::{CallId, Done, Engine, Event, Options, Work};
use bitbus_sdlc::Address;
use bitbus_sdlc::line::{LineEvent, Transceiver};
use rustc_hash::FxHashMap;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::task::{Context, Poll, Waker};

enum Caller {
    Waiting(Waker),
    Finished(Result<Done, Error>),
}

struct State {
    engine: Engine,
    /// A call is here from its start until its future takes the result or is dropped.
    callers: FxHashMap<CallId, Caller>,
}

pub(crate) struct Driver {
    /// Never held across an `await`, nor while a waker runs.
    state: Mutex<State>,
    /// Set when that task first runs.
    line_task: OnceLock<Waker>,
    /// A caller has given the engine something to do. It is set before the line's task is woken.
    must_advance: AtomicBool,
    /// Turns tokio's time into the engine's.
    pub timebase: Timebase,
}

impl Driver {
    pub fn new(engine: Engine) -> Self {
        let state = State {
            engine,
            callers: FxHashMap::default(),
        };
        Self {
            state: Mutex::new(state),
            line_task: OnceLock::new(),
            must_advance: AtomicBool::new(false),
            timebase: Timebase::new(0.0),
        }
    }

    pub fn look<T>(&self, look: impl FnOnce(&Engine) -> T) -> T {
        look(&lock(&self.state).engine)
    }

    /// Changes the engine, and wakes whoever that concerns.
    pub fn change<T>(&self, change: impl FnOnce(&mut Engine) -> T) -> T {
        self.with_state(|state| change(&mut state.engine))
    }

    /// Starts work and waits for its result. Dropping the future cancels it.
    pub async fn call(
        &self,
        start: impl FnOnce(&mut Engine, Instant) -> Result<CallId, Error>,
    ) -> Result<Done, Error> {
        let mut start = Some(start);
        let mut pending = PendingCall {
            driver: self,
            call: None,
        };
        poll_fn(|cx| {
            let Some(start) = start.take() else {
                return pending.poll(cx);
            };
            // The first poll submits the work and leaves its waker under one lock, so that the
            // result cannot come in between.
            let now = self.timebase.now();
            let started: Result<CallId, Error> = self.with_state(|state| {
                let call = start(&mut state.engine, now)?;
                let caller = Caller::Waiting(cx.waker().clone());
                state.callers.insert(call, caller);
                Ok(call)
            });
            pending.call = Some(started?);
            Poll::Pending
        })
        .await
    }

    /// Starts work whose result nobody waits for.
    pub fn submit_and_forget(&self, station: Address, link: u64, work: Work) {
        let now = self.timebase.now();
        let _ = self.change(|engine| engine.submit(station, link, work, Options::default(), now));
    }

    /// The callers' way to the engine.
    fn with_state<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = lock(&self.state);
        let result = change(&mut state);
        self.unlock_and_wake(state);
        result
    }

    fn unlock_and_wake(&self, mut state: MutexGuard<'_, State>) {
        let mut wakers = Vec::new();
        state.take_finished(&mut wakers);
        let needs_advance = state.engine.needs_advance();
        // Before that task has first run there is nobody to wake, and it begins by advancing.
        let line_task = self.line_task.get();
        drop(state);

        for waker in wakers {
            waker.wake();
        }
        if needs_advance && let Some(line_task) = line_task {
            self.must_advance.store(true, Ordering::Release);
            line_task.wake_by_ref();
        }
    }

    /// The line's task. It never returns. `on_event` is called with no lock held.
    pub async fn run(&self, mut line: Transceiver, mut on_event: impl FnMut(Event)) {
        let waker = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
        self.line_task.get_or_init(|| waker);
        // These three are reused, so that a turn allocates nothing.
        let mut wakers = Vec::new();
        let mut frames = Vec::new();
        let mut events = Vec::new();

        // A line that starts out down says so at once, and the first turn should not be lost in it.
        let first = pin!(line.receive()).poll(&mut Context::from_waker(Waker::noop()));
        if first.is_ready() {
            self.handle_line_event(&line, &mut wakers);
        }

        let mut timer = DeadlineTimer::new(self.timebase);
        loop {
            let deadline = self.step(&line, &mut wakers, |engine, now| {
                let deadline = engine.advance(now, &mut frames);
                while let Some(event) = engine.poll_event() {
                    events.push(event);
                }
                deadline
            });
            for event in events.drain(..) {
                on_event(event);
            }
            if !frames.is_empty() {
                line.send(&frames).await;
                frames.clear();
            }

            let is_turn_over = tokio::select! {
                biased;
                () = line.receive() => self.handle_line_event(&line, &mut wakers),
                () = poll_fn(|_| self.poll_new_work()) => false,
                () = timer.ring_by(deadline) => false,
            };
            if is_turn_over {
                line.wait_for_turnaround().await;
                // The callers that just got replies queue their next orders, which then share a turn.
                let_others_run().await;
            }
        }
    }

    /// It needs no context, since callers wake the line's task through `line_task`.
    fn poll_new_work(&self) -> Poll<()> {
        if self.must_advance.swap(false, Ordering::Acquire) {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    /// Gives the engine what the line has just received. Returns whether that ended a turn.
    fn handle_line_event(&self, line: &Transceiver, wakers: &mut Vec<Waker>) -> bool {
        self.step(line, wakers, |engine, now| {
            match line.event() {
                LineEvent::Frame(frame) => return engine.handle_frame(frame, now),
                LineEvent::Damaged(damaged) => engine.handle_damage(damaged, now),
                LineEvent::Partial(address) => engine.handle_partial(*address, now),
                LineEvent::Missed(_) => engine.handle_missed(now),
                LineEvent::Down(reason) => engine.handle_line(Some(reason.clone()), now),
                LineEvent::Up | LineEvent::PowerRestored => engine.handle_line(None, now),
                _ => {}
            }
            false
        })
    }

    /// The way of the line's task to the engine.
    fn step<T>(
        &self,
        line: &Transceiver,
        wakers: &mut Vec<Waker>,
        step: impl FnOnce(&mut Engine, Instant) -> T,
    ) -> T {
        // The clock is read under the lock, so that no deadline passes unseen while that is awaited.
        let mut state = lock(&self.state);
        let now = tokio::time::Instant::now();
        state.engine.set_lag(line.lag(now));
        let result = step(&mut state.engine, self.timebase.at(now));
        state.take_finished(wakers);
        drop(state);

        for waker in wakers.drain(..) {
            waker.wake();
        }
        result
    }
}

impl State {
    /// The callers are woken once the lock is free, since a waker may run any code.
    fn take_finished(&mut self, wakers: &mut Vec<Waker>) {
        while let Some((call, result)) = self.engine.poll_finished() {
            // Work that was submitted and forgotten, or cancelled, has no caller.
            let Some(caller) = self.callers.get_mut(&call) else {
                continue;
            };
            let before = std::mem::replace(caller, Caller::Finished(result));
            if let Caller::Waiting(waker) = before {
                wakers.push(waker);
            }
        }
    }
}

/// Cancels its call unless the result has been taken.
struct PendingCall<'a> {
    driver: &'a Driver,
    /// `None` before the work has started, and once its result has been taken.
    call: Option<CallId>,
}

impl PendingCall<'_> {
    fn poll(&mut self, cx: &Context<'_>) -> Poll<Result<Done, Error>> {
        let Some(call) = self.call else {
            return Poll::Pending;
        };
        let callers = &mut lock(&self.driver.state).callers;
        if let Some(Caller::Finished(result)) = callers.remove(&call) {
            self.call = None;
            return Poll::Ready(result);
        }
        callers.insert(call, Caller::Waiting(cx.waker().clone()));
        Poll::Pending
    }
}

impl Drop for PendingCall<'_> {
    fn drop(&mut self) {
        let Some(call) = self.call else { return };
        let now = self.driver.timebase.now();
        self.driver.with_state(|state| {
            match state.callers.remove(&call) {
                // A result may own something on the station, such as a new segment.
                Some(Caller::Finished(Ok(done))) => state.engine.discard(call, done, now),
                Some(Caller::Finished(Err(_))) => {}
                Some(Caller::Waiting(_)) | None => state.engine.cancel(call, now),
            }
        });
    }
}
