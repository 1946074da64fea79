//! An instrument with its points, and the calls to its driver.
//!
//! A [`Driver`] has its own type of channel. [`AnyDriver`] hides that behind the points' indices,
//! so that the owner and all its parts are compiled once, and not for each driver. [`Equipment`]
//! then guards each call against a driver that hangs or panics.

use super::driver::{Access, Care, Driver, ExchangeLock, Fault, Sample, Tap, Urgency, Wired};
use super::recent::RecentWrites;
use super::schedule::Group;
use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::collections::HashMap;
use std::future::pending;
use std::panic::AssertUnwindSafe;
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// A driver that takes longer than this over one call is taken to be stuck.
const MAX_CALL: Duration = Duration::from_secs(20);
/// A slow driver is given this many times its [`Driver::interruptible_after`] instead.
const MAX_EXCHANGES_IN_CALL: u32 = 20;

type Call<'a, T> = BoxFuture<'a, Result<T, Fault>>;

/// One of an instrument's points. Elsewhere it goes by its index among them.
pub(super) struct Member {
    pub point: AnyPoint,
    pub unit: u8,
    pub access: Access,
    pub period: Duration,
    /// The station's file gives it an interlock. That is known before any station runs.
    pub is_input: bool,
}

/// A driver with the channels of its points.
pub(super) struct WiredDriver<D: Driver> {
    pub driver: D,
    pub points: Vec<Wired<D::Channel>>,
    /// `None` if nothing is handed to a successor.
    pub swap_recent_writes: Option<fn(&mut D, &mut RecentWrites)>,
}

impl<D: Driver> WiredDriver<D> {
    pub fn new(driver: D) -> Self {
        Self {
            driver,
            points: Vec::new(),
            swap_recent_writes: None,
        }
    }
}

/// [`Driver`]'s calls, with indices in the place of points.
pub(super) trait AnyDriver: Send {
    /// The result has indices into `points`.
    fn groups(&self, points: &[usize]) -> Vec<Vec<usize>>;
    fn read(&mut self, points: &[usize], care: Care) -> Call<'_, Vec<Sample>>;
    fn prepare(&mut self, point: usize, urgency: Urgency) -> Call<'_, ()>;
    fn write<'a>(&'a mut self, point: usize, value: &'a Datum, urgency: Urgency) -> Call<'a, ()>;
    fn finish(&mut self) -> BoxFuture<'_, ()>;
    fn interruptible_after(&self) -> Option<Duration>;
    fn exchange_lock(&self) -> Option<ExchangeLock>;
    fn take_slip(&mut self) -> bool;
    fn take_recent_writes(&mut self) -> RecentWrites;
    fn tap(&mut self, tap: Tap);
}

impl<D: Driver> AnyDriver for WiredDriver<D> {
    fn groups(&self, points: &[usize]) -> Vec<Vec<usize>> {
        let wired: Vec<_> = points.iter().map(|&point| &self.points[point]).collect();
        self.driver.groups(&wired)
    }

    fn read(&mut self, points: &[usize], care: Care) -> Call<'_, Vec<Sample>> {
        let wired: Vec<_> = points.iter().map(|&point| &self.points[point]).collect();
        let driver = &mut self.driver;
        Box::pin(async move {
            match care {
                Care::Usual => driver.read(&wired).await,
                Care::Proven => driver.read_proven(&wired).await,
            }
        })
    }

    fn prepare(&mut self, point: usize, urgency: Urgency) -> Call<'_, ()> {
        self.driver
            .prepare(&self.points[point], urgency.is_urgent())
    }

    fn write<'a>(&'a mut self, point: usize, value: &'a Datum, urgency: Urgency) -> Call<'a, ()> {
        self.driver
            .write(&self.points[point], value, urgency.is_urgent())
    }

    fn finish(&mut self) -> BoxFuture<'_, ()> {
        self.driver.finish()
    }

    fn interruptible_after(&self) -> Option<Duration> {
        self.driver.interruptible_after()
    }

    fn exchange_lock(&self) -> Option<ExchangeLock> {
        self.driver.exchange_lock()
    }

    fn take_slip(&mut self) -> bool {
        self.driver.take_slip()
    }

    fn take_recent_writes(&mut self) -> RecentWrites {
        let mut recent = RecentWrites::default();
        if let Some(swap) = self.swap_recent_writes {
            swap(&mut self.driver, &mut recent);
        }
        recent
    }

    fn tap(&mut self, tap: Tap) {
        self.driver.tap(tap);
    }
}

/// Sorts the points that can be read into those that one exchange reads. Only points of one period
/// and one unit are read together.
pub(super) fn groups(driver: &dyn AnyDriver, members: &[Member]) -> Vec<Group> {
    let mut readable = Vec::new();
    for (index, member) in members.iter().enumerate() {
        if member.access != Access::Write {
            readable.push(index);
        }
    }
    let class_of = |index: usize| (members[index].period, members[index].unit);
    readable.sort_unstable_by_key(|&index| (class_of(index), index));

    let mut groups = Vec::new();
    for candidates in readable.chunk_by(|&one, &next| class_of(one) == class_of(next)) {
        let (period, unit) = class_of(candidates[0]);
        for chosen in driver.groups(candidates) {
            // A user's driver may name a point that it was not given.
            let points = chosen
                .into_iter()
                .filter_map(|index| candidates.get(index).copied());
            let points: Vec<usize> = points.collect();
            let is_watched = is_any_watched(members, &points);
            groups.push(Group {
                points,
                unit,
                period,
                is_watched,
            });
        }
    }
    groups
}

/// Whether an interlock watches one of `points`.
pub(super) fn is_any_watched(members: &[Member], points: &[usize]) -> bool {
    let mut chosen = points.iter().map(|&point| &members[point]);
    chosen.any(|member| member.is_input || member.point.is_watched())
}

/// An instrument with its points, ready for work.
pub(super) struct Equipment {
    name: String,
    /// Of the units that have a name of their own.
    unit_names: HashMap<u8, String>,
    driver: Box<dyn AnyDriver>,
    members: Vec<Member>,
    /// Is held while a call must not be dropped: by the driver for each exchange if it can, or else
    /// on its behalf for the whole call.
    exchange_lock: ExchangeLock,
    driver_holds_lock: bool,
}

impl Equipment {
    pub fn new(
        name: String,
        unit_names: HashMap<u8, String>,
        driver: Box<dyn AnyDriver>,
        members: Vec<Member>,
    ) -> Self {
        let own_lock = driver.exchange_lock();
        Self {
            name,
            unit_names,
            driver,
            members,
            driver_holds_lock: own_lock.is_some(),
            exchange_lock: own_lock.unwrap_or_default(),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn name_of(&self, unit: u8) -> &str {
        self.unit_names.get(&unit).unwrap_or(&self.name)
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    pub fn groups(&self) -> Vec<Group> {
        groups(&*self.driver, &self.members)
    }

    pub fn exchange_lock(&self) -> &ExchangeLock {
        &self.exchange_lock
    }

    pub fn tap(&mut self, tap: Tap) {
        self.driver.tap(tap);
    }

    pub fn take_slip(&mut self) -> bool {
        self.driver.take_slip()
    }

    /// There is a sample for each of `points`.
    pub async fn read(&mut self, points: &[usize], care: Care) -> Result<Vec<Sample>, Fault> {
        let mut limits = self.limits();
        // Only a read may be dropped halfway, since it changes nothing.
        limits.release_after = self.driver.interruptible_after();
        let mut samples = limits.apply(self.driver.read(points, care)).await?;
        samples.resize(points.len(), Err("its driver gave no sample".to_owned()));
        Ok(samples)
    }

    pub async fn prepare(&mut self, point: usize, urgency: Urgency) -> Result<(), Fault> {
        let limits = self.limits();
        limits.apply(self.driver.prepare(point, urgency)).await
    }

    pub async fn write(
        &mut self,
        point: usize,
        value: &Datum,
        urgency: Urgency,
    ) -> Result<(), Fault> {
        let limits = self.limits();
        limits.apply(self.driver.write(point, value, urgency)).await
    }

    /// Waits for late answers, and returns what the port's next user must know.
    pub async fn finish(&mut self) -> RecentWrites {
        let limits = self.limits();
        // The port is closed next, however this ends.
        let _ = limits.apply(self.driver.finish().map(Ok).boxed()).await;
        self.driver.take_recent_writes()
    }

    fn limits(&self) -> Limits {
        let exchange_time = self.driver.interruptible_after().unwrap_or_default();
        let lock = if self.driver_holds_lock {
            None
        } else {
            Some(self.exchange_lock.clone())
        };
        Limits {
            max_time: exchange_time
                .saturating_mul(MAX_EXCHANGES_IN_CALL)
                .max(MAX_CALL),
            lock,
            release_after: None,
        }
    }
}

/// How one call is run.
struct Limits {
    max_time: Duration,
    /// Is held on the driver's behalf.
    lock: Option<ExchangeLock>,
    /// After this, the lock is let go although the call goes on.
    release_after: Option<Duration>,
}

impl Limits {
    async fn apply<T>(self, call: Call<'_, T>) -> Result<T, Fault> {
        let guard = match &self.lock {
            Some(lock) => Some(lock.hold().await),
            None => None,
        };
        let release = async {
            if let Some(time) = self.release_after {
                sleep(time).await;
                drop(guard);
            }
            pending().await
        };
        let outcome = tokio::select! {
            biased;
            outcome = timeout(self.max_time, AssertUnwindSafe(call).catch_unwind()) => outcome,
            never = release => never,
        };
        match outcome {
            Ok(Ok(result)) => result,
            Ok(Err(_panic)) => Err(Fault::Unknown("its driver panicked".to_owned())),
            Err(_elapsed) => Err(Fault::Unknown(format!("it took over {:?}", self.max_time))),
        }
    }
}
