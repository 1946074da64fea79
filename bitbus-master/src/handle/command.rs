use crate::StationHandle;
use crate::link::OpenLink;
use bitbus_core::message::{Header, Message};
use bitbus_core::{Cause, Error};
use bitbus_proto::master::{Done, Options, Purpose, Work};
use bitbus_proto::{extension, join_call};

/// Links on which work that was never sent is tried.
const MAX_LINKS: u32 = 4;

impl StationHandle {
    /// Runs a closed-loop command and returns the body of its reply. Function 0x00 is echo.
    /// Arguments and body may each have up to 65,534 bytes.
    pub async fn command(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        self.perform(|| join_call(function, args).map(Work::Command))
            .await
            .map(Done::into_bytes)
    }

    /// Sends an open-loop command, and returns once the station has taken it.
    pub async fn send(&self, function: u8, args: &[u8]) -> Result<(), Error> {
        self.perform(|| join_call(function, args).map(Work::OpenLoop))
            .await
            .map(drop)
    }

    /// Sends one raw message to an application task, 11 to 15, and returns the reply. A response
    /// code from 0x80 up is an error. For other tasks and flags, see [`exchange`](Self::exchange).
    pub async fn message(&self, task: u8, command: u8, data: &[u8]) -> Result<Message, Error> {
        if !(extension::TASK + 1..=15).contains(&task) {
            return Err(Error::NeverSent(Cause::Invalid(format!(
                "task {task} is not an application's: use 11 to 15, or `exchange`"
            ))));
        }
        self.exchange(Header::order(self.address.get(), task, command), data)
            .await
    }

    /// Sends one message with any tasks and flags, and returns the reply that has the same tasks.
    /// The header's node is replaced by this station. A response code from 0x80 up is an error.
    ///
    /// An 8044's own tasks are 0 to 7, and are reached without [`Header::DESTINATION_EXTENSION`].
    pub async fn exchange(&self, header: Header, data: &[u8]) -> Result<Message, Error> {
        let header = Header {
            node: self.address.get(),
            ..header
        };
        match self
            .perform(|| {
                Ok(Work::Message(Message {
                    header,
                    data: data.to_vec(),
                }))
            })
            .await?
        {
            Done::Message(reply) => Ok(reply),
            _ => Err(Error::Unknown(Cause::BadReply)),
        }
    }

    /// Like [`on_link`](Self::on_link), for one piece of work. Usually the link is open, and then
    /// this takes the engine's lock only once to start it.
    pub(super) async fn perform(
        &self,
        work: impl Fn() -> Result<Work, Error>,
    ) -> Result<Done, Error> {
        let (station, options) = (self.address, self.options());
        let first_try = self.master.bus.driver.call(|engine, now| {
            let link = engine
                .link(station)
                .ok_or(Error::NeverSent(Cause::LinkReset))?;
            self.master.bus.admissions.check(station, link.id)?;
            engine.submit(station, link.id, work()?, options, now)
        });
        match first_try.await {
            Err(Error::NeverSent(Cause::LinkReset)) => {
                let work = &work;
                // Boxed, so that the future of the usual path stays small.
                Box::pin(self.on_link(options, |link| async move { link.perform(work()?).await }))
                    .await
            }
            result => result,
        }
    }

    /// Runs `work` on the present link, and again on a new one only if it was never sent.
    pub(crate) async fn on_link<'a, T, F>(
        &'a self,
        options: Options,
        work: impl Fn(OpenLink<'a>) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let mut links = 0;
        loop {
            links += 1;
            let link = self.open_link(options).await?;
            let admitted = link.bus.admit(link.station, link.info.id, options).await;
            let result = match admitted {
                Ok(()) => work(link).await,
                Err(error) => Err(error),
            };
            match result {
                Err(Error::NeverSent(Cause::LinkReset)) if links < MAX_LINKS => {}
                result => return result,
            }
        }
    }

    pub(super) async fn open_link(&self, options: Options) -> Result<OpenLink<'_>, Error> {
        let (bus, station) = (&*self.master.bus, self.address);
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
