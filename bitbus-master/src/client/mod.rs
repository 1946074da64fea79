//! Calls to one station. The public `StationHandle` and the archive both make theirs here.
//!
//! # The path of a command
//!
//! A *link* is the numbering of frames that the master and one station share, and it ends if either
//! restarts. Work is always submitted to one link, by its id, and ends with it. Take
//! `bench.command(0x10, b"hi")`:
//!
//! 1. [`Client::command`] joins the function and the arguments into a `Work::Command`.
//! 2. [`Client::perform`] checks that the bench on the present link is [admitted](crate::admission),
//!    and submits the work to that link. If there is none, [`Client::on_link`] opens one first.
//! 3. [`Driver::call`](crate::driver::Driver::call) gives the work to the protocol's engine, wakes
//!    the line's task, and sleeps.
//! 4. The line's task sends the frames that the engine makes of it, and gives the engine the
//!    station's answer. Once the engine has the whole reply, the task wakes the caller.
//!
//! If the link is lost meanwhile, the engine knows whether the station may have taken the command.
//! If it may have, the error is `Unknown`, and goes to the caller. That is why a command runs at
//! most once. If the command had not left, or the station rejected its only copy with FRMR, the error
//! is `NeverSent(LinkReset)`. Then `on_link` tries again on the next link, and gives up after four.
//!
//! # Files
//!
//! Everything else is made of commands and single messages.
//!
//! | File | Job |
//! | --- | --- |
//! | [`discover`] | Fetches the station's catalogue |
//! | [`points`] | Reads and writes points by name |
//! | [`named`] | Runs named commands |
//! | [`rac`] | Remote access and control: the orders of task 0 |
//! | [`ports`] | The points of a foreign station, by RAC |
//! | [`files`] | The station's file store |
//! | [`clock`] | Reads and sets the station's clock |

pub(crate) mod clock;
pub(crate) mod discover;
pub(crate) mod files;
pub(crate) mod named;
pub(crate) mod points;
mod ports;
pub(crate) mod rac;

use crate::bus::Bus;
use crate::link::OpenLink;
use bitbus_core::message::{Header, Message};
use bitbus_core::{Cause, Error, Failure, Priority, Refusal};
use bitbus_proto::join_call;
use bitbus_proto::master::{Done, LinkInfo, Options, Purpose, StationStatus, Work};
use bitbus_sdlc::Address;
use std::time::Duration;

/// Links on which work that was never sent is tried.
const MAX_LINKS: u32 = 4;

/// The station answered, but not as the protocol says. The order may have been carried out.
pub(crate) const BAD_REPLY: Error = Error::Unknown(Cause::BadReply);

/// One station on a bus, and the options of the work that is sent to it.
#[derive(Clone, Copy)]
pub(crate) struct Client<'a> {
    pub bus: &'a Bus,
    pub address: Address,
    /// With `None`, files are bulk and the rest is normal.
    pub priority: Option<Priority>,
    /// For each command. With `None`, the engine gives up only when there is no progress.
    pub timeout: Option<Duration>,
}

impl<'a> Client<'a> {
    pub fn new(bus: &'a Bus, address: Address) -> Self {
        Self {
            bus,
            address,
            priority: None,
            timeout: None,
        }
    }

    pub fn status(self) -> StationStatus {
        self.bus.driver.look(|engine| engine.status(self.address))
    }

    /// For work that begins now.
    pub fn options(self) -> Options {
        let timebase = &self.bus.driver.timebase;
        Options {
            priority: self.priority.unwrap_or_default(),
            deadline: self.timeout.map(|timeout| timebase.now() + timeout),
        }
    }

    /// Runs a closed-loop command, and returns the body of its reply.
    pub async fn command(self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        let make_work = || join_call(function, args).map(Work::Command);
        let done = self.perform(&make_work).await?;
        Ok(done.into_bytes())
    }

    /// Sends one message, with this station as its node, and returns the reply.
    pub async fn exchange(self, header: Header, data: &[u8]) -> Result<Message, Error> {
        let header = Header {
            node: self.address.get(),
            ..header
        };
        let make_work = || {
            let data = data.to_vec();
            Ok(Work::Message(Message { header, data }))
        };
        match self.perform(&make_work).await? {
            Done::Message(reply) => Ok(reply),
            _ => Err(BAD_REPLY),
        }
    }

    /// Like [`on_link`](Self::on_link), for one piece of work. The engine consumes that, so it is
    /// made anew for each link.
    pub async fn perform(
        self,
        make_work: &(dyn Fn() -> Result<Work, Error> + Sync),
    ) -> Result<Done, Error> {
        let station = self.address;
        let options = self.options();

        // Usually the link is open. Then finding it and submitting take the engine's lock only once.
        let first_try = self.bus.driver.call(|engine, now| {
            let Some(link) = engine.link(station) else {
                return Err(Error::NeverSent(Cause::LinkReset));
            };
            self.bus.admissions.check(station, link.id)?;
            engine.submit(station, link.id, make_work()?, options, now)
        });
        match first_try.await {
            Err(Error::NeverSent(Cause::LinkReset)) => {
                let work = |link: OpenLink<'a>| async move { link.perform(make_work()?).await };
                // Boxed, so that the future of the usual path stays small.
                Box::pin(self.on_link(options, work)).await
            }
            result => result,
        }
    }

    /// Runs `work` on the present link, and again on a new one only if it was never sent.
    pub async fn on_link<T, F>(
        self,
        options: Options,
        work: impl Fn(OpenLink<'a>) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let mut links_tried = 0;
        loop {
            links_tried += 1;
            let link = self.open_link(options).await?;
            let admitted = self.bus.admit(self.address, link.info.id, options).await;
            let result = match admitted {
                Ok(()) => work(link).await,
                Err(error) => Err(error),
            };
            match result {
                Err(Error::NeverSent(Cause::LinkReset)) if links_tried < MAX_LINKS => {}
                result => return result,
            }
        }
    }

    /// Opens the link if it is not open, and says what was agreed.
    pub async fn link(self) -> Result<LinkInfo, Error> {
        let link = self.open_link(self.options()).await?;
        Ok(link.info)
    }

    async fn open_link(self, options: Options) -> Result<OpenLink<'a>, Error> {
        let bus = self.bus;
        let station = self.address;
        match bus.driver.look(|engine| engine.link(station)) {
            Some(info) => Ok(OpenLink {
                bus,
                station,
                info,
                options,
            }),
            None => OpenLink::open(bus, station, options, Purpose::Work).await,
        }
    }
}

/// Whether the station's handler refused with this code.
pub(crate) fn has_code(error: &Error, code: u8) -> bool {
    error.failure().map(Failure::code) == Some(code)
}

/// The error that a station's handler would cause, for what the master can tell without asking.
pub(crate) fn refusal(code: u8, reason: &str) -> Error {
    Error::Refused(Refusal::Failure(Failure::new(code, reason)))
}

/// The caller asked for something that cannot be sent.
pub(crate) fn invalid(reason: impl ToString) -> Error {
    Error::NeverSent(Cause::Invalid(reason.to_string()))
}
