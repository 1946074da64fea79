//! Runs the protocol's [`Engine`] on tokio. Callers hand it work and sleep; one task owns the line,
//! moves the frames, and wakes each caller with its result.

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
use std::sync::{Mutex, OnceLock};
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
    state: Mutex<State>,
    line_task: OnceLock<Waker>,
    must_advance: AtomicBool,
    pub timebase: Timebase,
}

impl Driver {
    pub fn new(engine: Engine) -> Self {
        let state = Mutex::new(State {
            engine,
            callers: FxHashMap::default(),
        });
        let (line_task, must_advance) = Default::default();
        Self {
            state,
            line_task,
            must_advance,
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
        let (mut start, mut pending) = (
            Some(start),
            PendingCall {
                driver: self,
                call: None,
            },
        );
        poll_fn(|cx| {
            let Some(start) = start.take() else {
                return pending.poll(cx);
            };
            let now = self.timebase.now();
            pending.call = Some(self.with_state(|state| {
                let call = start(&mut state.engine, now)?;
                state
                    .callers
                    .insert(call, Caller::Waiting(cx.waker().clone()));
                Ok::<_, Error>(call)
            })?);
            Poll::Pending
        })
        .await
    }

    /// Starts work whose result nobody waits for.
    pub fn submit_and_forget(&self, station: Address, link: u64, work: Work) {
        let now = self.timebase.now();
        let _ = self.change(|engine| engine.submit(station, link, work, Options::default(), now));
    }

    fn with_state<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let (mut state, mut wakers) = (lock(&self.state), Vec::new());
        let result = change(&mut state);
        state.take_finished(&mut wakers);
        let line_task = self
            .line_task
            .get()
            .filter(|_| state.engine.needs_advance());
        drop(state);
        wakers.into_iter().for_each(Waker::wake);
        if let Some(line_task) = line_task {
            self.must_advance.store(true, Ordering::Release);
            line_task.wake_by_ref();
        }
        result
    }

    /// The line's task. `on_event` is called with no lock held.
    pub async fn run(&self, mut line: Transceiver, mut on_event: impl FnMut(Event)) {
        let waker = poll_fn(|cx| Poll::Ready(cx.waker().clone())).await;
        self.line_task.get_or_init(|| waker);
        let mut wakers = Vec::new();
        // A line that starts out down says so at once, and the first turn should not be lost in it.
        let first = pin!(line.receive()).poll(&mut Context::from_waker(Waker::noop()));
        if first.is_ready() {
            self.handle_event(&line, &mut wakers);
        }
        let (mut timer, mut frames, mut events) =
            (DeadlineTimer::new(self.timebase), Vec::new(), Vec::new());
        loop {
            let deadline = self.step(&line, &mut wakers, |engine, now| {
                let deadline = engine.advance(now, &mut frames);
                events.extend(std::iter::from_fn(|| engine.poll_event()));
                deadline
            });
            events.drain(..).for_each(&mut on_event);
            if !frames.is_empty() {
                line.send(&frames).await;
                frames.clear();
            }
            let has_new_work =
                poll_fn(|_| match self.must_advance.swap(false, Ordering::Acquire) {
                    true => Poll::Ready(()),
                    false => Poll::Pending,
                });
            let turn_over = tokio::select! {
                biased;
                () = line.receive() => self.handle_event(&line, &mut wakers),
                () = has_new_work => false,
                () = timer.ring_by(deadline) => false,
            };
            if turn_over {
                line.turn_round().await;
                // The callers that just got replies queue their next orders, which then share a turn.
                let_others_run().await;
            }
        }
    }

    /// Returns whether the event ended a turn.
    fn handle_event(&self, line: &Transceiver, wakers: &mut Vec<Waker>) -> bool {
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
        wakers.drain(..).for_each(Waker::wake);
        result
    }
}

impl State {
    /// The callers are woken once the lock is free, since a waker may run any code.
    fn take_finished(&mut self, wakers: &mut Vec<Waker>) {
        while let Some((call, result)) = self.engine.poll_finished() {
            if let Some(caller) = self.callers.get_mut(&call)
                && let Caller::Waiting(waker) = std::mem::replace(caller, Caller::Finished(result))
            {
                wakers.push(waker);
            }
        }
    }
}

/// Cancels its call unless the result has been taken.
struct PendingCall<'a> {
    driver: &'a Driver,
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
        self.driver
            .with_state(|state| match state.callers.remove(&call) {
                Some(Caller::Finished(Ok(done))) => state.engine.discard(call, done, now),
                Some(Caller::Finished(Err(_))) => {}
                _ => state.engine.cancel(call, now),
            });
    }
}
