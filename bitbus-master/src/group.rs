//! Commands several stations at once.

use crate::admission::disputed;
use crate::client::invalid;
use crate::handle::StationHandle;
use crate::link::OpenLink;
use crate::master::Master;
use crate::station_list::StationList;
use bitbus_core::internal::since_1970;
use bitbus_core::{Cause, Error};
use bitbus_proto::extension::Broadcast;
use bitbus_proto::master::{Engine, Work};
use bitbus_proto::{decode_reply, join_call, service};
use bitbus_sdlc::Address;
use futures_util::future::join_all;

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
    /// The function and its arguments.
    fn call(self) -> (u8, &'a [u8]) {
        match self {
            Self::Start => (service::START, &[]),
            Self::Stop => (service::STOP, &[]),
            Self::Reset => (service::RESET, &[]),
            Self::Command(function, args) => (function, args),
        }
    }
}

/// A set of stations that are commanded together, from [`Master::group`]. Each has its own outcome,
/// so one that is silent spoils nothing for the rest.
///
/// Use [`command`](Self::command) to get each one's reply, and [`broadcast`](Self::broadcast) where
/// they must all begin at the same moment.
///
/// ```
/// use bitbus::master::Action;
/// use bitbus::sim::SimBus;
/// use bitbus::{Address, Master, Station};
///
/// const TRIGGER: u8 = 0x30;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let bus = SimBus::new(375_000);
/// let present = Address::new(1)?;
/// let absent = Address::new(2)?;
/// let _station = Station::builder(present)
///     .on(TRIGGER, |_command| async { Ok(Vec::new()) })
///     .start(bus.port())?;
/// let master = Master::builder().start(bus.port())?;
///
/// let group = master.group([present, absent]);
/// for (address, outcome) in group.broadcast(Action::Command(TRIGGER, &[])).await {
///     assert_eq!(outcome.is_ok(), address == present);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Group {
    master: Master,
    members: Vec<StationHandle>,
}

impl Group {
    pub(crate) fn new(master: &Master, addresses: &mut dyn Iterator<Item = Address>) -> Self {
        let mut distinct = StationList::default();
        distinct.extend(addresses);
        let members = distinct.into_iter().map(|address| master.station(address));
        Self {
            master: master.clone(),
            members: members.collect(),
        }
    }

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
        let commands = self.members.iter().map(|member| command(member, action));
        self.with_addresses(join_all(commands).await)
    }

    /// Triggers all members from a single frame, then asks each whether it heard. Success means
    /// that it started the command; one that missed the frame gives [`Cause::MissedBroadcast`].
    ///
    /// Only stations with the extensions take part, and the arguments may have up to 202 bytes.
    pub async fn broadcast(&self, action: Action<'_>) -> Vec<(Address, Result<(), Error>)> {
        let _permit = self.master.parts().broadcasting.acquire().await;

        let links = join_all(self.members.iter().map(link_for_broadcast)).await;
        let mut reachable = Vec::new();
        for (member, link) in self.members.iter().zip(&links) {
            if link.is_ok() {
                reachable.push(member.address());
            }
        }

        let sent = self.transmit(action, reachable).await;

        let members = self.members.iter().zip(links);
        let confirmations =
            members.map(async |(member, link)| confirm(member, link?, sent.clone()?).await);
        self.with_addresses(join_all(confirmations).await)
    }

    /// Sends the one frame, and returns the broadcast's id.
    async fn transmit(&self, action: Action<'_>, members: Vec<Address>) -> Result<u64, Error> {
        let bus = self.master.bus();
        // The time is mixed in so that a master which has restarted does not repeat an id.
        let micros = since_1970(bus.clock.now()).as_micros() as u64;
        let id = bus.driver.change(Engine::next_broadcast_id) ^ micros.rotate_left(32);

        let (function, args) = action.call();
        let command = join_call(function, args)?;
        let too_large = Error::NeverSent(Cause::TooLarge {
            size: args.len(),
            limit: Broadcast::MAX_COMMAND - 1,
        });
        if command.len() > Broadcast::MAX_COMMAND {
            return Err(too_large);
        }
        let broadcast = Broadcast {
            id,
            command: &command,
        };
        let frame = broadcast.frame(members.into_iter()).ok_or(too_large)?;

        let driver = &bus.driver;
        driver
            .call(|engine, now| engine.broadcast(frame, now))
            .await?;
        Ok(id)
    }

    /// `outcomes` are in the order of the members.
    fn with_addresses<T>(&self, outcomes: Vec<T>) -> Vec<(Address, T)> {
        debug_assert_eq!(outcomes.len(), self.members.len());
        let addresses = self.members.iter().map(StationHandle::address);
        addresses.zip(outcomes).collect()
    }
}

async fn command(member: &StationHandle, action: Action<'_>) -> Result<Vec<u8>, Error> {
    if action == Action::Reset {
        member.reset().await?;
        return Ok(Vec::new());
    }
    let (function, args) = action.call();
    member.command(function, args).await
}

/// The id of the member's link just before the frame, if it can take part.
async fn link_for_broadcast(member: &StationHandle) -> Result<u64, Error> {
    let link = member.probe().await?;
    if member.client().bus.admissions.is_guarded(member.address()) {
        return Err(disputed(
            "two benches have had this address, and both would hear a broadcast: \
             send it its own command",
        ));
    }
    if !link.extended {
        return Err(invalid("it has no extensions, so send it its own command"));
    }
    Ok(link.id)
}

/// Asks a member whether it heard the broadcast `id`. An empty reply means no.
async fn confirm<'a>(member: &'a StationHandle, link_before: u64, id: u64) -> Result<(), Error> {
    let ask = |link: OpenLink<'a>| async move {
        let reply = link.perform(Work::AskBroadcast(id)).await?;
        Ok((link.info.id, reply.into_bytes()))
    };
    let client = member.client();
    let answer = client.on_link(client.options(), ask).await;
    let (link, reply) = answer.map_err(Error::after_command)?;

    if !reply.is_empty() {
        decode_reply(reply.into())?;
        Ok(())
    } else if link == link_before {
        Err(Error::NeverSent(Cause::MissedBroadcast))
    } else {
        // It may have run the command, restarted and forgotten it.
        Err(Error::Unknown(Cause::LinkReset))
    }
}
