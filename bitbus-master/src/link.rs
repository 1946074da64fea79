//! Work on one link. A token means nothing on the next link, so work that uses any stays on one.

use crate::bus::Bus;
use bitbus_core::internal::since_1970;
use bitbus_core::{Cause, Error, Failure, Priority};
use bitbus_proto::master::{Done, LinkInfo, Options, Purpose, Work, time_grant};
use bitbus_sdlc::Address;

/// Time marks for one synchronisation.
const MARKS: usize = 3;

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
        match bus
            .driver
            .call(|engine, now| engine.open(station, options, purpose, now))
            .await?
        {
            Done::Link(info) => Ok(Self {
                bus,
                station,
                info,
                options,
            }),
            _ => Err(Error::NeverSent(Cause::BadReply)),
        }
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

    /// The master's time for this station, as it travels.
    pub async fn time_grant(self) -> Result<Result<Vec<u8>, Failure>, Error> {
        let urgent = Self {
            options: Options {
                priority: Priority::Urgent,
                ..self.options
            },
            ..self
        };
        let mut marks = Vec::new();
        for _ in 0..if self.info.extended { MARKS } else { 0 } {
            if let Done::Mark(mark) = urgent.perform(Work::Mark).await? {
                marks.push(mark);
            }
        }
        let Bus {
            settings,
            driver,
            timing,
            ..
        } = self.bus;
        let grant = time_grant(
            &marks,
            since_1970(settings.clock.now()),
            driver.timebase.now(),
            *timing,
        );
        Ok(grant
            .map(|grant| grant.put(Vec::new()))
            .map_err(Failure::from))
    }
}
