//! An instrument with its points, and the calls to its driver.

use super::driver::{Access, Driver, ExchangeLock, Fault, Sample, Wired};
use super::schedule::Group;
use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use futures_util::FutureExt;
use std::collections::BTreeMap;
use std::future::pending;
use std::panic::AssertUnwindSafe;
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// A driver that takes longer than this over one call is taken to be stuck.
const MAX_CALL: Duration = Duration::from_secs(20);

pub(super) struct Member<Channel> {
    pub point: AnyPoint,
    pub wired: Wired<Channel>,
    pub access: Access,
    pub period: Duration,
    /// The station's file gives it an interlock. That is known before any station runs.
    pub is_input: bool,
}

/// An instrument with its points, at work or not.
pub(super) struct Equipment<D: Driver> {
    pub name: String,
    /// Of those that have a name of their own.
    pub unit_names: BTreeMap<u8, String>,
    pub driver: D,
    pub members: Vec<Member<D::Channel>>,
    /// Is held while a call must not be dropped: by the driver for each exchange if it can, or else
    /// on its behalf for the whole call.
    pub exchange_lock: ExchangeLock,
}

impl<D: Driver> Equipment<D> {
    pub fn new(name: &str, driver: D) -> Self {
        Self {
            name: name.to_owned(),
            unit_names: BTreeMap::new(),
            exchange_lock: driver.exchange_lock().unwrap_or_default(),
            driver,
            members: Vec::new(),
        }
    }

    pub fn name_of(&self, unit: u8) -> &str {
        self.unit_names.get(&unit).unwrap_or(&self.name)
    }

    /// Only points of one period and one unit are read together.
    pub fn groups(&self) -> Vec<Group> {
        let mut alike = BTreeMap::<_, Vec<usize>>::new();
        for (place, member) in self.members.iter().enumerate() {
            if member.access != Access::Write {
                let unit = self.driver.unit(&member.wired.channel);
                alike.entry((member.period, unit)).or_default().push(place);
            }
        }
        let mut groups = Vec::new();
        for ((period, unit), places) in alike {
            let wired: Vec<_> = places
                .iter()
                .map(|&place| &self.members[place].wired)
                .collect();
            for group in self.driver.groups(&wired) {
                let members = group
                    .into_iter()
                    .filter_map(|index| places.get(index).copied());
                groups.push(Group::new(members.collect(), unit, period));
            }
        }
        groups
    }

    pub fn unit_of(&self, place: usize) -> u8 {
        self.driver.unit(&self.members[place].wired.channel)
    }

    /// Whether an interlock watches one of the group's points.
    pub fn is_watched(&self, group: &Group) -> bool {
        let mut members = group.members.iter().map(|&place| &self.members[place]);
        members.any(|member| member.is_input || member.point.is_watched())
    }

    /// There is a sample for each of `places`.
    pub async fn read(
        &mut self,
        places: &[usize],
        needs_proof: bool,
    ) -> Result<Vec<Sample>, Fault> {
        let wired: Vec<_> = places
            .iter()
            .map(|&place| &self.members[place].wired)
            .collect();
        let limits = Limits {
            patience: self.driver.interruptible_after(),
            ..self.limits()
        };
        let driver = &mut self.driver;
        let call = async {
            if needs_proof {
                driver.read_proven(&wired).await
            } else {
                driver.read(&wired).await
            }
        };
        let mut samples = limits.apply(call).await?;
        samples.resize(places.len(), Err("its driver gave no sample".to_owned()));
        Ok(samples)
    }

    pub async fn prepare(&mut self, place: usize, is_urgent: bool) -> Result<(), Fault> {
        self.limits()
            .apply(self.driver.prepare(&self.members[place].wired, is_urgent))
            .await
    }

    pub async fn write(
        &mut self,
        place: usize,
        value: &Datum,
        is_urgent: bool,
    ) -> Result<(), Fault> {
        self.limits()
            .apply(
                self.driver
                    .write(&self.members[place].wired, value, is_urgent),
            )
            .await
    }

    pub async fn finish(&mut self) {
        // The port is closed next, however this ends.
        let _ = self.limits().apply(self.driver.finish().map(Ok)).await;
    }

    fn limits(&self) -> Limits {
        let usual = self.driver.interruptible_after().unwrap_or_default();
        let locks_by_itself = self.driver.exchange_lock().is_some();
        Limits {
            longest: usual.saturating_mul(20).max(MAX_CALL),
            lock: if locks_by_itself {
                None
            } else {
                Some(self.exchange_lock.clone())
            },
            patience: None,
        }
    }
}

/// How one call is run.
struct Limits {
    longest: Duration,
    /// Is held on the driver's behalf.
    lock: Option<ExchangeLock>,
    /// After this, the lock is let go although the call goes on.
    patience: Option<Duration>,
}

impl Limits {
    async fn apply<T>(self, call: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
        let guard = match &self.lock {
            Some(lock) => Some(lock.hold().await),
            None => None,
        };
        let release = async {
            if let Some(patience) = self.patience {
                sleep(patience).await;
                drop(guard);
            }
            pending().await
        };
        let outcome = tokio::select! {
            biased;
            outcome = timeout(self.longest, AssertUnwindSafe(call).catch_unwind()) => outcome,
            never = release => never,
        };
        match outcome {
            Ok(Ok(result)) => result,
            Ok(Err(_)) => Err(Fault::Unknown("its driver panicked".to_owned())),
            Err(_) => Err(Fault::Unknown(format!("it took over {:?}", self.longest))),
        }
    }
}
