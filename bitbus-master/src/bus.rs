//! One line as the rest of the master shares it: the engine's driver, and what is known of each
//! station.

use crate::admission::{Admissions, disputed};
use crate::catalogue::CatalogueCache;
use crate::driver::Driver;
use crate::event::{Event, Events, LineFault, MAX_UNREAD_EVENTS};
use crate::foreign::Foreign;
use bitbus_core::Error;
use bitbus_core::internal::lock;
use bitbus_core::time::WallClock;
use bitbus_proto::master::{Duty, Engine, LineFaultKind, Options, Settings};
use bitbus_sdlc::line::Twins;
use bitbus_sdlc::{Address, Timing};
use dashmap::DashMap;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::broadcast;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, Span};

const MAX_RECENT_FAULTS: usize = 256;
/// How long work waits to hear whether the bench on its link may have it.
const VERDICT_TIMEOUT: Duration = Duration::from_secs(5);
/// How often it checks meanwhile whether that link has gone.
const LINK_CHECK_PERIOD: Duration = Duration::from_millis(50);

/// The lowest layer of a master. It knows nothing of handles, requests or records.
pub(crate) struct Bus {
    pub driver: Driver,
    pub admissions: Admissions,
    /// Tells of second connections that claim a station's address.
    pub twins: Twins,
    /// As the engine was started with them.
    pub settings: Settings,
    pub timing: Timing,
    pub clock: WallClock,
    /// Cancelled when the master stops. Each of its tasks ends then.
    pub stop: CancellationToken,
    /// The span in which the master was started, which tells its log from another's.
    pub span: Span,
    /// Read by scans and callers on any thread, and inserted into once for each station.
    catalogues: DashMap<Address, Arc<CatalogueCache>>,
    /// The newest is first.
    recent_faults: Mutex<VecDeque<LineFault>>,
    events: broadcast::Sender<Event>,
}

impl Bus {
    pub fn new(
        settings: Settings,
        stations: &[Address],
        clock: WallClock,
        timing: Timing,
        twins: Twins,
    ) -> Self {
        let mut engine = Engine::new(settings, timing);
        for &address in stations {
            engine.add_station(address);
        }
        Self {
            driver: Driver::new(engine),
            admissions: Admissions::default(),
            twins,
            settings,
            timing,
            clock,
            stop: CancellationToken::new(),
            span: Span::current(),
            catalogues: DashMap::new(),
            recent_faults: Mutex::default(),
            events: broadcast::Sender::new(MAX_UNREAD_EVENTS),
        }
    }

    /// Runs `task` until it ends or the master stops.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        spawn_until(&self.stop, task.instrument(self.span.clone()));
    }

    /// Fails all waiting work, and ends the master's tasks.
    pub fn close(&self) {
        self.driver.change(Engine::stop);
        self.stop.cancel();
    }

    /// Whether this is the laboratory's usual master, on a line that it shares with standbys.
    pub fn is_usual_master(&self) -> bool {
        self.settings.rank == Some(0)
    }

    /// Whether this is a standby that has the line. The stations then go on storing their samples
    /// for the usual master.
    pub fn has_taken_over(&self) -> bool {
        self.settings.rank > Some(0) && self.duty() == Duty::TakenOver
    }

    pub fn duty(&self) -> Duty {
        self.driver.look(Engine::line_status).duty
    }

    pub fn catalogue_cache(&self, address: Address) -> Arc<CatalogueCache> {
        // `entry` would take the write lock every time.
        if let Some(cache) = self.catalogues.get(&address) {
            return cache.clone();
        }
        self.catalogues.entry(address).or_default().clone()
    }

    /// Says that a station is of another make, or with `None` that it is not.
    pub fn set_foreign(&self, address: Address, foreign: Option<Foreign>) {
        let is_foreign = foreign.is_some();
        let has_changed = self.catalogue_cache(address).set_foreign(foreign);
        if has_changed {
            self.driver
                .change(|engine| engine.set_foreign(address, is_foreign));
        }
    }

    pub fn subscribe(&self) -> Events {
        Events::new(self.events.subscribe(), self.stop.clone())
    }

    pub fn announce(&self, event: Event) {
        // It fails only if nobody has subscribed.
        let _ = self.events.send(event);
    }

    pub fn note_fault(&self, station: Option<Address>, kind: LineFaultKind) {
        let mut faults = lock(&self.recent_faults);
        faults.truncate(MAX_RECENT_FAULTS - 1);
        faults.push_front(LineFault {
            time: self.clock.now(),
            station,
            kind,
        });
    }

    pub fn recent_faults(&self) -> Vec<LineFault> {
        lock(&self.recent_faults).iter().copied().collect()
    }

    /// Like [`Admissions::check`], but waits for the verdict.
    pub async fn admit(&self, address: Address, link: u64, options: Options) -> Result<(), Error> {
        if !self.admissions.is_guarded(address) {
            return Ok(());
        }
        let max_wait = match options.deadline {
            Some(deadline) => VERDICT_TIMEOUT.min(deadline - self.driver.timebase.now()),
            None => VERDICT_TIMEOUT,
        };
        if !self.await_verdict(address, link, max_wait).await {
            return Err(disputed(&format!(
                "two benches have had address {address}, and this one has not said which it is: \
                 see its alarm"
            )));
        }
        self.admissions.check(address, link)
    }

    /// Waits until a link has its verdict, will get none, or is gone. False if time ran out.
    pub async fn await_verdict(&self, address: Address, link: u64, max_wait: Duration) -> bool {
        let deadline = Instant::now() + max_wait;
        let mut posted = self.admissions.subscribe();
        self.admissions.inquiry_due.notify_one();
        loop {
            let is_awaited = posted
                .borrow_and_update()
                .get(&address)
                .is_some_and(|admission| admission.verdict_on(link).is_none());
            if !is_awaited || self.link_id(address) != Some(link) {
                return true;
            }
            let time_left = deadline.saturating_duration_since(Instant::now());
            if time_left.is_zero() {
                return false;
            }
            let _ = timeout(time_left.min(LINK_CHECK_PERIOD), posted.changed()).await;
        }
    }

    /// Whether what was last heard from this address is known to come from the bench that owns it.
    pub fn hears_owner(&self, address: Address) -> bool {
        self.admissions.is_owner(address, self.link_id(address))
    }

    fn link_id(&self, address: Address) -> Option<u64> {
        let link = self.driver.look(|engine| engine.link(address))?;
        Some(link.id)
    }
}

/// Runs `task` until it ends or `stop` is cancelled.
pub(crate) fn spawn_until(
    stop: &CancellationToken,
    task: impl Future<Output = ()> + Send + 'static,
) {
    let task = stop.clone().run_until_cancelled_owned(task);
    bitbus_common::task::spawn(async move {
        task.await;
    });
}
