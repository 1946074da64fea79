//! Work on one link. A token means nothing on the next link, so work that uses any stays on one.

use crate::bus::Bus;
use bitbus_core::internal::since_1970;
use bitbus_core::{Cause, Error, Failure, Priority};
use bitbus_proto::master::{Done, LinkInfo, Options, Purpose, Work, time_grant};
use bitbus_sdlc::Address;

/// Time marks for one synchronisation.
const MARKS: usize = 3;

/// One link to a station. It may have ended since, and work on it then fails as never sent.
#[derive(Clone, Copy)]
pub(crate) struct OpenLink<'a> {
    pub bus: &'a Bus,
    pub station: Address,
    pub info: LinkInfo,
    pub options: Options,
}

impl<'a> OpenLink<'a> {
    /// Waits for a link to the station.
    pub async fn open(
        bus: &'a Bus,
        station: Address,
        options: Options,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let opening = bus
            .driver
            .call(|engine, now| engine.open(station, options, purpose, now));
        let Done::Link(info) = opening.await? else {
            return Err(Error::NeverSent(Cause::BadReply));
        };
        Ok(Self {
            bus,
            station,
            info,
            options,
        })
    }

    pub fn perform(self, work: Work) -> impl Future<Output = Result<Done, Error>> + use<'a> {
        let Self {
            bus,
            station,
            info,
            options,
        } = self;
        bus.driver.call(move |engine, now| {
            // A bench that is barred may still be told so.
            if !matches!(work, Work::Respond { .. }) {
                bus.admissions.check(station, info.id)?;
            }
            engine.submit(station, info.id, work, options, now)
        })
    }

    /// The master's time for this station, as it travels. The inner error means that the master's
    /// clock is not set.
    ///
    /// A *mark* is a frame whose moment both ends note. The grant gives the master's time at a
    /// mark, so it does not matter how long the grant itself waits for the line.
    pub async fn time_grant(self) -> Result<Result<Vec<u8>, Failure>, Error> {
        let mut marks = Vec::new();
        if self.info.extended {
            let mut urgent = self;
            urgent.options.priority = Priority::Urgent;
            for _ in 0..MARKS {
                if let Done::Mark(mark) = urgent.perform(Work::Mark).await? {
                    marks.push(mark);
                }
            }
        }

        let wall_time = since_1970(self.bus.clock.now());
        let now = self.bus.driver.timebase.now();
        Ok(match time_grant(&marks, wall_time, now, self.bus.timing) {
            Ok(grant) => Ok(grant.put(Vec::new())),
            Err(error) => Err(Failure::from(error)),
        })
    }
}
