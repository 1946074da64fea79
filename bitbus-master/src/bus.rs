//! The task that owns the line, and the way in to it.

use crate::archive::Collection;
use crate::builder::Settings;
use crate::engine::{Answer, Engine, Moment, Notice, Payload, Terms};
use crate::handle::{Catalogue, JobSlots};
use crate::{Event, LineFault, LinkInfo, Master, event, requests};
use bitbus_core::files::{DirectoryLock, FileStore};
use bitbus_core::internal::{
    DeadlineTimer, FileServer, Tasks, Timebase, let_others_run, lock, reopen_root,
};
use bitbus_core::{Cause, ConfigError, Error};
use bitbus_sdlc::line::Transceiver;
use bitbus_sdlc::{Address, Frame, Timing};
use std::collections::{BTreeMap, VecDeque};
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};
use tokio::sync::{Notify, Semaphore, broadcast, oneshot};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, Span};

/// Stations whose records are collected at the same time.
const MOST_COLLECTING: usize = 8;
const FAULTS_KEPT: usize = 256;

/// What the master's tasks for one station have in common.
#[derive(Default)]
pub(crate) struct Desk {
    pub jobs: JobSlots,
    pub serving: requests::Slots,
    pub collection: Collection,
    pub catalogue: Mutex<Option<Arc<Catalogue>>>,
}

pub(crate) struct Bus {
    engine: Mutex<Engine>,
    wake: Notify,
    desks: Mutex<BTreeMap<Address, Arc<Desk>>>,
    pub settings: Settings,
    pub timing: Timing,
    pub library: Option<FileServer>,
    pub collecting: Semaphore,
    archive_lock: Mutex<Option<DirectoryLock>>,
    /// Held from a broadcast until all have been asked about it.
    pub broadcasting: Semaphore,
    pub faults: Mutex<VecDeque<LineFault>>,
    pub events: broadcast::Sender<Event>,
    pub stop: CancellationToken,
    pub line_task: Tasks,
    /// The span in which the master was started, which tells its log from another's.
    pub span: Span,
}

impl Bus {
    pub fn new(settings: Settings, timing: Timing) -> Self {
        let mut engine = Engine::new(settings.link, settings.polling, timing, Instant::now());
        for &address in settings.stations.addresses() {
            engine.add_station(address);
        }
        Self {
            engine: Mutex::new(engine),
            wake: Notify::new(),
            desks: Mutex::default(),
            timing,
            library: settings.library.clone().map(|store| FileServer::new(store, true)),
            collecting: Semaphore::new(MOST_COLLECTING),
            archive_lock: Mutex::default(),
            broadcasting: Semaphore::new(1),
            faults: Mutex::default(),
            events: broadcast::Sender::new(event::BACKLOG),
            stop: CancellationToken::new(),
            line_task: Tasks::default(),
            span: Span::current(),
            settings,
        }
    }

    pub fn engine(&self) -> MutexGuard<'_, Engine> {
        lock(&self.engine)
    }

    /// Gives the engine something to do.
    pub fn change<T>(&self, change: impl FnOnce(&mut Engine) -> T) -> T {
        let mut engine = self.engine();
        let result = change(&mut engine);
        if engine.needs_waking() {
            self.wake.notify_one();
        }
        result
    }

    pub fn desk(&self, address: Address) -> Arc<Desk> {
        lock(&self.desks).entry(address).or_default().clone()
    }

    /// Makes sure that no other process collects into the archive. It uses the disk.
    pub fn lock_archive(&self) -> Result<(), ConfigError> {
        let Some(directory) = self.settings.archive.as_ref().and_then(FileStore::directory) else {
            return Ok(());
        };
        let is_held = lock(&self.archive_lock).as_ref().is_some_and(DirectoryLock::is_held);
        if !is_held {
            let _ = reopen_root(directory);
            let taken = DirectoryLock::take(directory, "master")?;
            *lock(&self.archive_lock) = Some(taken).filter(|_| !self.stop.is_cancelled());
        }
        Ok(())
    }

    /// Runs `task` until it ends or the master stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(
            self.stop.clone().run_until_cancelled_owned(task).instrument(self.span.clone()),
        );
    }

    /// Waits for a link to the station. With `one_try`, the first silence is the answer.
    pub async fn open(
        &self,
        address: Address,
        terms: Terms,
        one_try: bool,
    ) -> Result<LinkInfo, Error> {
        let (done, link) = oneshot::channel();
        self.change(|engine| engine.open(address, terms, one_try, done))?;
        link.await.unwrap_or(Err(Error::NeverSent(Cause::Stopped)))
    }

    /// Returns once `frame` is on its way, between two turns.
    pub async fn broadcast(&self, frame: Frame) -> Result<(), Error> {
        let (done, sent) = oneshot::channel();
        self.change(|engine| engine.broadcast(frame, done))?;
        sent.await.unwrap_or(Err(Error::NeverSent(Cause::LinkReset)))
    }

    /// Sends an order on link `link` and no other, and waits for its reply.
    pub async fn submit(
        &self,
        address: Address,
        link: u64,
        payload: Payload,
        terms: Terms,
    ) -> Result<Answer, Error> {
        let (done, answer) = oneshot::channel();
        self.change(|engine| engine.submit(address, link, payload, terms, done))?;
        answer.await.unwrap_or(Err(Error::Unknown(Cause::Stopped)))
    }
}

/// Fails all waiting work however the task ends, even by a panic in a `Line`.
struct StopOnDrop<'a>(&'a Bus);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.engine().stop();
        self.0.stop.cancel();
        lock(&self.0.archive_lock).take();
    }
}

pub(crate) async fn drive(master: Master, mut line: Transceiver) {
    let bus = &*master.bus;
    let _stop = StopOnDrop(bus);
    let timebase = Timebase::new(0.0);
    let (mut timer, mut frames, mut notices) =
        (DeadlineTimer::new(timebase), Vec::new(), Vec::new());
    // A line that starts out down says so at once, and the first turn should not be lost in it.
    let first = pin!(line.receive()).poll(&mut Context::from_waker(Waker::noop()));
    if let Poll::Ready(event) = first {
        bus.engine().handle_event(&event, Moment::on(&line));
    }
    loop {
        let deadline = bus.engine().advance(Moment::on(&line), &mut frames, &mut notices);
        for notice in notices.drain(..) {
            match notice {
                Notice::Request(request) => requests::serve(&master, request),
                Notice::Event(event) => drop(bus.events.send(event)),
                Notice::Fault(station, kind) => {
                    let mut faults = lock(&bus.faults);
                    faults.truncate(FAULTS_KEPT - 1);
                    faults.push_front(LineFault { time: bus.settings.clock.now(), station, kind });
                }
            }
        }
        if !frames.is_empty() {
            line.send(&frames).await;
            frames.clear();
        }
        let turn_over = tokio::select! {
            biased;
            event = line.receive() => bus.engine().handle_event(&event, Moment::on(&line)),
            () = bus.wake.notified() => false,
            () = timer.ring_by(timebase.at(deadline)) => false,
        };
        if turn_over {
            line.turn_round().await;
            // The callers that just got replies queue their next orders, which then share a turn.
            let_others_run().await;
        }
    }
}
