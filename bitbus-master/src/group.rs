use crate::admission::disputed;
use crate::link::OpenLink;
use crate::{Master, StationHandle, StationList};
use bitbus_core::{Cause, Error};
use bitbus_proto::extension::Broadcast;
use bitbus_proto::master::{Engine, Work};
use bitbus_proto::{decode_reply, join_call, service};
use bitbus_sdlc::Address;
use futures_util::future::join_all;
use std::time::UNIX_EPOCH;

/// What a [`Group`] is told to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action<'a> {
    /// Runs each station's `on_start` handler.
    Start,
    /// Runs each station's `on_stop` handler.
    Stop,
    /// Resets each station.
    Reset,
    /// A function of the application's, and its arguments.
    Command(u8, &'a [u8]),
}

impl<'a> Action<'a> {
    fn call(self) -> (u8, &'a [u8]) {
        match self {
            Self::Start => (service::START, &[]),
            Self::Stop => (service::STOP, &[]),
            Self::Reset => (service::RESET, &[]),
            Self::Command(function, args) => (function, args),
        }
    }
}

/// A set of stations that are commanded together. Each has its own outcome.
#[derive(Clone)]
pub struct Group {
    master: Master,
    members: Vec<StationHandle>,
}

impl Master {
    /// The group of these stations.
    pub fn group(&self, addresses: impl IntoIterator<Item = Address>) -> Group {
        let mut list = StationList::default();
        list.extend(addresses);
        Group {
            master: self.clone(),
            members: list
                .into_iter()
                .map(|address| self.station(address))
                .collect(),
        }
    }
}

impl Group {
    /// Changes how each member is addressed, as with [`StationHandle::with_timeout`].
    #[must_use]
    pub fn with(&self, change: impl Fn(&StationHandle) -> StationHandle) -> Self {
        Self {
            master: self.master.clone(),
            members: self.members.iter().map(change).collect(),
        }
    }

    /// Sends each member its own closed-loop command, all at once, and returns each reply.
    pub async fn command(&self, action: Action<'_>) -> Vec<(Address, Result<Vec<u8>, Error>)> {
        let (function, args) = action.call();
        join_all(self.members.iter().map(async |member| match action {
            Action::Reset => (member.address(), member.reset().await.map(|()| Vec::new())),
            _ => (member.address(), member.command(function, args).await),
        }))
        .await
    }

    /// Triggers all members from a single frame, then asks each whether it heard. Success means
    /// that it started the command; one that missed the frame gives [`Cause::MissedBroadcast`].
    ///
    /// Only stations with the extensions take part, and the arguments may have up to 202 bytes.
    pub async fn broadcast(&self, action: Action<'_>) -> Vec<(Address, Result<(), Error>)> {
        let bus = &self.master.bus;
        let _permit = bus.broadcasting.acquire().await;
        // A station's "no" is sure only if it cannot have restarted since before the frame.
        let links = join_all(self.members.iter().map(async |member| match member.probe().await? {
            _ if bus.admissions.is_guarded(member.address()) => Err(disputed(
                "two benches have had this address, and both would hear a broadcast: send it its own command",
            )),
            link if link.extended => Ok(link.id),
            _ => Err(Error::NeverSent(Cause::Invalid(
                "it has no extensions, so send it its own command".to_owned(),
            ))),
        }))
        .await;
        let reachable = self
            .members
            .iter()
            .zip(&links)
            .filter(|(_, link)| link.is_ok())
            .map(|(member, _)| member.address());
        let sent = self.transmit(action, reachable.collect()).await;
        join_all(self.members.iter().zip(links).map(async |(member, link)| {
            let outcome = async { confirm(member, link?, sent.clone()?).await };
            (member.address(), outcome.await)
        }))
        .await
    }

    async fn transmit(&self, action: Action<'_>, members: Vec<Address>) -> Result<u64, Error> {
        let (bus, (function, args)) = (&self.master.bus, action.call());
        let now = bus
            .settings
            .clock
            .now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_micros() as u64;
        let id = bus.driver.change(Engine::next_broadcast_id) ^ now.rotate_left(32);
        let command = join_call(function, args)?;
        let frame = Broadcast {
            id,
            command: &command,
        }
        .frame(members.into_iter())
        .filter(|_| command.len() <= Broadcast::MAX_COMMAND);
        let too_large = Cause::TooLarge {
            size: args.len(),
            limit: Broadcast::MAX_COMMAND - 1,
        };
        let frame = frame.ok_or(Error::NeverSent(too_large))?;
        bus.driver
            .call(|engine, now| engine.broadcast(frame, now))
            .await
            .map(|_| id)
    }
}

async fn confirm<'a>(member: &'a StationHandle, link_before: u64, id: u64) -> Result<(), Error> {
    let ask = |link: OpenLink<'a>| async move {
        Ok((
            link.info.id,
            link.perform(Work::AskBroadcast(id)).await?.into_bytes(),
        ))
    };
    match member.on_link(member.options(), ask).await {
        Ok((_, reply)) if !reply.is_empty() => decode_reply(reply.into()).map(drop),
        Ok((link, _)) if link == link_before => Err(Error::NeverSent(Cause::MissedBroadcast)),
        Ok(_) => Err(Error::Unknown(Cause::LinkReset)),
        Err(error) => Err(error.after_command()),
    }
}
