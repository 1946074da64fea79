//! The public face of one station. The work is done in `client/` and `archive/`.

use crate::archive::{Purged, RecordStatus};
use crate::client::{Client, clock, discover, files, invalid, named, points, rac};
use crate::master::Master;
use crate::segment::RemoteSegment;
use bitbus_core::files::{Digest, FileError, FileInfo, Progress, check_name};
use bitbus_core::function::SegmentToken;
use bitbus_core::internal::{
    Endpoint, Key, Place, Placement, bounded, copy, fetch_bytes, local_file, send_bytes,
};
use bitbus_core::message::{Header, Message};
use bitbus_core::points::{CommandInfo, Datum, PointInfo, Reading, Value, Values};
use bitbus_core::rac::{IoOperation, NodeInfo, Protection, RacCommand};
use bitbus_core::records::RecordInfo;
use bitbus_core::time::ClockReading;
use bitbus_core::{Error, Priority};
use bitbus_proto::master::{LinkInfo, StationStatus, Work};
use bitbus_proto::points::described::value_of;
use bitbus_proto::{extension, join_call};
use bitbus_sdlc::Address;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

const APPLICATION_TASKS: RangeInclusive<u8> = extension::TASK + 1..=15;

/// One station, as seen from a [`Master`]. Get one from [`Master::station`]. Clones are cheap, and
/// each keeps the master running.
///
/// | For | Use |
/// | --- | --- |
/// | Commands | [`command`](Self::command) and [`send`](Self::send), or by name [`call`](Self::call) |
/// | Points | [`points`](Self::points), [`read`](Self::read) and [`write`](Self::write) |
/// | Files | [`put`](Self::put), [`get`](Self::get) and [`list`](Self::list) |
/// | Records | [`record_status`](Self::record_status), [`collect`](Self::collect) and [`purge`](Self::purge) |
/// | Time | [`clock`](Self::clock) and [`set_clock`](Self::set_clock) |
/// | Segments | [`create_segment`](Self::create_segment) |
/// | Any BITBUS node | [`node_info`](Self::node_info), [`io`](Self::io) and [`exchange`](Self::exchange) |
///
/// Every method is cancel safe: dropping its future withdraws what has not been sent, no other
/// caller gets its reply, and nothing stays allocated on the station.
///
/// # How a call fails
///
/// A command runs at most once, and its error says what became of it.
///
/// - [`Error::NeverSent`]: it did not run, as when the station is silent, the line is down or the
///   master has stopped. It is safe to repeat.
/// - [`Error::Refused`]: the station got it, and said no.
/// - [`Error::Unknown`]: it had left when the link was lost or the time ran out. It may have run,
///   so look before you repeat it.
///
/// Any method that uses the line can fail in the first and the last way, so its own documentation
/// gives only what is particular to it. For files, all three are inside [`FileError::Remote`].
///
/// ```
/// use bitbus::sim::SimBus;
/// use bitbus::{Address, Error, Master, Station};
/// use std::time::Duration;
///
/// const ECHO: u8 = 0x00;
/// const OPEN_VALVE: u8 = 0x20;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let bus = SimBus::new(375_000);
/// let address = Address::new(27)?;
/// let _station = Station::builder(address).start(bus.port())?;
/// let master = Master::builder().start(bus.port())?;
///
/// let bench = master.station(address).with_timeout(Duration::from_secs(2));
/// assert_eq!(bench.command(ECHO, b"hello").await?, b"hello");
///
/// // This station has no handler for that function.
/// let outcome = bench.command(OPEN_VALVE, &[]).await;
/// assert!(matches!(outcome, Err(Error::Refused(_))));
///
/// // Nobody has this address.
/// let absent = master.station(Address::new(28)?);
/// let outcome = absent.command(OPEN_VALVE, &[]).await;
/// assert!(matches!(outcome, Err(Error::NeverSent(_))));
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct StationHandle {
    master: Master,
    address: Address,
    priority: Option<Priority>,
    timeout: Option<Duration>,
    progress: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
}

/// The station, and the options of the handle's work.
impl StationHandle {
    pub(crate) fn new(master: Master, address: Address) -> Self {
        Self {
            master,
            address,
            priority: None,
            timeout: None,
            progress: None,
        }
    }

    pub(crate) fn client(&self) -> Client<'_> {
        Client {
            bus: self.master.bus(),
            address: self.address,
            priority: self.priority,
            timeout: self.timeout,
        }
    }

    /// The station's address.
    pub fn address(&self) -> Address {
        self.address
    }

    /// Its state and counters. Nothing is sent.
    pub fn status(&self) -> StationStatus {
        self.client().status()
    }

    /// A handle whose work has this priority. Otherwise files are bulk and the rest is normal.
    #[must_use]
    pub fn with_priority(&self, priority: Priority) -> Self {
        Self {
            priority: Some(priority),
            ..self.clone()
        }
    }

    /// A handle whose commands, and each block of a file, fail after `timeout`. Otherwise they fail
    /// after 40 s without progress.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self {
            timeout: Some(bounded(timeout)),
            ..self.clone()
        }
    }

    /// A handle that reports how its file transfers advance.
    #[must_use]
    pub fn with_progress(&self, report: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self {
            progress: Some(Arc::new(report)),
            ..self.clone()
        }
    }

    /// Opens the link if it is not open, and says what was agreed.
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] if the station does not answer, or the line cannot be used.
    pub async fn link(&self) -> Result<LinkInfo, Error> {
        self.client().link().await
    }

    pub(crate) async fn probe(&self) -> Result<LinkInfo, Error> {
        rac::probe(self.client()).await
    }
}

/// Commands and messages.
impl StationHandle {
    /// Runs a closed-loop command and returns the body of its reply. Function 0x00 is echo.
    /// Arguments and body may each have up to 65,534 bytes.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the station has no handler for `function`, or that fails.
    /// [`Error::NeverSent`] if the arguments are too large. See also
    /// [how a call fails](Self#how-a-call-fails).
    pub async fn command(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        self.client().command(function, args).await
    }

    /// Sends an open-loop command, and returns once the station has taken it.
    ///
    /// # Errors
    ///
    /// As for [`command`](Self::command), except that the handler's own failure is never heard of.
    pub async fn send(&self, function: u8, args: &[u8]) -> Result<(), Error> {
        let make_work = || join_call(function, args).map(Work::OpenLoop);
        self.client().perform(&make_work).await?;
        Ok(())
    }

    /// Asks the station which named commands it has. An older station has none.
    ///
    /// # Errors
    ///
    /// As for [`points`](Self::points).
    pub async fn commands(&self) -> Result<Vec<CommandInfo>, Error> {
        let catalogue = discover::fetch(self.client()).await?;
        Ok(catalogue.commands.clone())
    }

    /// Runs a named command, once, and returns its results. The station checks the arguments, each
    /// of which may be text as a person would write it.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if there is no such command, an argument does not fit, or the command
    /// fails. [`Error::NeverSent`] if there are too many arguments, or a text is too long.
    pub async fn call(&self, name: &str, arguments: &Values) -> Result<Values, Error> {
        named::call(self.client(), name, arguments).await
    }

    /// Sends one raw message to an application task, 11 to 15, and returns the reply. For other
    /// tasks and flags, see [`exchange`](Self::exchange).
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] for any other task, and otherwise as for `exchange`.
    pub async fn message(&self, task: u8, command: u8, data: &[u8]) -> Result<Message, Error> {
        if !APPLICATION_TASKS.contains(&task) {
            return Err(invalid(format!(
                "task {task} is not an application's: use 11 to 15, or `exchange`"
            )));
        }
        let header = Header::order(self.address.get(), task, command);
        self.exchange(header, data).await
    }

    /// Sends one message with any tasks and flags, and returns the reply that has the same tasks.
    /// The header's node is replaced by this station.
    ///
    /// An 8044's own tasks are 0 to 7, and are reached without [`Header::DESTINATION_EXTENSION`].
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] for a response code from 0x80 up. [`Error::NeverSent`] if the message
    /// does not fit the link's buffer.
    pub async fn exchange(&self, header: Header, data: &[u8]) -> Result<Message, Error> {
        self.client().exchange(header, data).await
    }
}

/// The station's points, by name. The list is fetched when first needed and whenever it changes.
impl StationHandle {
    /// Asks the station which points it has. One that knows nothing of points has none.
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] if the station declares something that is not valid, and
    /// [`Error::Unknown`] if its list changed while it was being fetched. It is safe to ask again.
    pub async fn points(&self) -> Result<Vec<PointInfo>, Error> {
        let catalogue = discover::fetch(self.client()).await?;
        let points = catalogue.points.iter();
        Ok(points.map(|info| PointInfo::clone(info)).collect())
    }

    /// Reads points, 200 or more with each command, and returns the readings in the same order.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the station lacks one of the names. A point that has no value just now
    /// fails only its own [`Reading`].
    pub async fn read(&self, names: &[&str]) -> Result<Vec<Reading>, Error> {
        let reports = self.read_with_text(names).await?;
        Ok(reports.into_iter().map(|(reading, _)| reading).collect())
    }

    /// Like [`read`](Self::read), and gives a text point's text, or a tripped interlock's reason.
    ///
    /// # Errors
    ///
    /// As for `read`.
    pub async fn read_with_text(
        &self,
        names: &[&str],
    ) -> Result<Vec<(Reading, Option<String>)>, Error> {
        points::read(self.client(), names).await
    }

    /// Writes a point, and returns the value that it now holds.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if there is no such point, it is read-only, the value is out of its
    /// range, or an interlock holds it. After [`Error::Unknown`] it may hold either value.
    pub async fn write(&self, name: &str, value: impl Into<Value>) -> Result<Value, Error> {
        let held = self.write_datum(name, value.into()).await?;
        Ok(value_of(&held))
    }

    /// Like [`write`](Self::write), and takes text too: a text point's, or a value as a person
    /// would write it, such as the name of a state.
    ///
    /// # Errors
    ///
    /// As for `write`, and if the text is too long or is no value of this point.
    pub async fn write_datum(&self, name: &str, datum: impl Into<Datum>) -> Result<Datum, Error> {
        points::write(self.client(), name, &datum.into(), |_| Ok(())).await
    }
}

/// The station's files. A file appears at its destination whole and checked, or not at all, and a
/// transfer that broke off resumes when it is called again.
impl StationHandle {
    /// Creates or replaces a file on the station.
    ///
    /// # Errors
    ///
    /// [`FileError::BadName`] if `name` is not allowed. [`FileError::Remote`] if the station has no
    /// file store, or its disk fails.
    pub async fn put(&self, name: &str, content: &[u8]) -> Result<Digest, FileError> {
        let store = files::store(self.client());
        let mut report = |progress| self.report(progress);
        send_bytes(content, (&store, name), &mut report).await
    }

    /// Sends a local file of any size.
    ///
    /// # Errors
    ///
    /// As for [`put`](Self::put). [`FileError::NotFound`] or [`FileError::Storage`] if `local`
    /// cannot be read, and [`FileError::Changed`] if it keeps changing meanwhile.
    pub async fn put_file(&self, name: &str, local: impl AsRef<Path>) -> Result<Digest, FileError> {
        check_name(name)?;
        let (folder, file) = local_file(local.as_ref()).await?;
        let store = files::store(self.client());
        self.transfer((&folder, &file), (&store, name)).await
    }

    /// Removes what a broken-off [`put_file`](Self::put_file) left on the station.
    ///
    /// # Errors
    ///
    /// [`FileError::NotFound`] or [`FileError::Storage`] if `local` cannot be read: its hash is
    /// what names the partial file.
    pub async fn abandon_put(&self, name: &str, local: impl AsRef<Path>) -> Result<(), FileError> {
        let (folder, file) = local_file(local.as_ref()).await?;
        let digest = Endpoint::open(&folder, &file, 0).await?.digest;
        let store = files::store(self.client());
        store.abandon(Key::new(name, &digest)).await
    }

    /// Reads a file of up to 256 MiB into memory.
    ///
    /// # Errors
    ///
    /// [`FileError::NotFound`] or [`FileError::BadName`] for the name, and [`FileError::Changed`]
    /// if the file keeps changing meanwhile. A larger file needs [`get_file`](Self::get_file).
    pub async fn get(&self, name: &str) -> Result<Vec<u8>, FileError> {
        let store = files::store(self.client());
        let mut report = |progress| self.report(progress);
        fetch_bytes((&store, name), &mut report).await
    }

    /// Copies a file of any size to `local`. Until it is whole, it is a hidden file beside it.
    ///
    /// # Errors
    ///
    /// As for [`get`](Self::get), and [`FileError::Storage`] if `local` cannot be written.
    pub async fn get_file(&self, name: &str, local: impl AsRef<Path>) -> Result<Digest, FileError> {
        let (folder, file) = local_file(local.as_ref()).await?;
        let store = files::store(self.client());
        self.transfer((&store, name), (&folder, &file)).await
    }

    /// The files under `folder` ("" for all), in order of name.
    ///
    /// # Errors
    ///
    /// [`FileError::Remote`] if the station has no file store, or cannot read it.
    pub async fn list(&self, folder: &str) -> Result<Vec<FileInfo>, FileError> {
        files::store(self.client()).list(folder).await
    }

    /// Removes a file. [`purge`](Self::purge) is the safe way to remove records.
    ///
    /// # Errors
    ///
    /// [`FileError::NotFound`] or [`FileError::BadName`] for the name. [`FileError::Remote`] if the
    /// station may not or cannot remove it.
    pub async fn remove(&self, name: &str) -> Result<(), FileError> {
        files::store(self.client()).remove(name, None).await
    }

    async fn transfer(&self, from: Place<'_>, to: Place<'_>) -> Result<Digest, FileError> {
        let mut report = |progress| self.report(progress);
        let (digest, _name) = copy(from, to, Placement::Replace, &mut report).await?;
        Ok(digest)
    }

    fn report(&self, progress: Progress) {
        if let Some(report) = &self.progress {
            report(progress);
        }
    }
}

/// The station's records: the files that are collected into the master's
/// [archive](crate::MasterBuilder::archive).
impl StationHandle {
    /// Asks the station for its records, and where each is in its life.
    ///
    /// # Errors
    ///
    /// [`FileError::Remote`] if the station has no file store, or cannot read it.
    pub async fn records(&self) -> Result<Vec<RecordInfo>, FileError> {
        crate::archive::list_records(self.client()).await
    }

    /// How far the archive is behind this station, and what is in the way. Nothing is sent.
    pub fn record_status(&self) -> RecordStatus {
        self.master.parts().archive.status(self.address)
    }

    /// Brings the archive up to date with the station's records now, and returns how many that took.
    /// Listed stations need no such call.
    ///
    /// # Errors
    ///
    /// [`FileError::Remote`] if this master has no archive, or the link breaks.
    /// [`FileError::Storage`] if another process collects into the archive, or its disk fails. One
    /// record that fails holds up no other: the first such error is returned at the end.
    pub async fn collect(&self) -> Result<u64, FileError> {
        let archive = &self.master.parts().archive;
        archive.collect_now(self.client()).await
    }

    /// Removes from the station each record whose very bytes are on the archive's disk, and which
    /// nothing may still write to.
    ///
    /// A record that was handed over whole can go at once. One that was written in place must be
    /// closed, and unwritten for the station's `quiet_for`.
    ///
    /// # Errors
    ///
    /// [`FileError::Remote`] if this master has no archive, or if the station cannot be reached or
    /// is read-only before any record was removed. A later break is [`Purged::interrupted`], and a
    /// record that fails is among [`Purged::kept`].
    pub async fn purge(&self) -> Result<Purged, FileError> {
        let archive = &self.master.parts().archive;
        archive.purge(self.client(), None).await
    }

    /// Like [`purge`](Self::purge), for a caller who knows that no writer comes back after
    /// `quiet_for`. A record that is seen to be open still stays.
    ///
    /// # Errors
    ///
    /// As for `purge`.
    pub async fn purge_quiet_for(&self, quiet_for: Duration) -> Result<Purged, FileError> {
        let archive = &self.master.parts().archive;
        archive.purge(self.client(), Some(quiet_for)).await
    }
}

/// The station's clock.
impl StationHandle {
    /// Reads the station's clock, and says by how many seconds it is ahead of the master's. That
    /// figure is from the quickest of three commands, and can be off by half of its round trip.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the station has no clock to read.
    pub async fn clock(&self) -> Result<(ClockReading, f64), Error> {
        let comparison = clock::compare(self.client()).await?;
        Ok((comparison.reading, comparison.seconds_ahead))
    }

    /// Gives the station the master's time now. Listed stations ask for it by themselves.
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] if the master's own clock is not set. [`Error::Refused`] if the station
    /// does not take the time.
    pub async fn set_clock(&self) -> Result<(), Error> {
        clock::set(self.client()).await
    }
}

/// Segments: blocks of bytes in the station, which the master names by a token.
impl StationHandle {
    /// Creates a zeroed segment on the station. Dropping it deletes it.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the station has no room for it.
    pub async fn create_segment(&self, size: u16) -> Result<RemoteSegment, Error> {
        RemoteSegment::create(self, size).await
    }

    /// A segment whose token the station's application gave out. Dropping it leaves it there.
    ///
    /// # Errors
    ///
    /// As for [`link`](Self::link). The token is not checked until it is used.
    pub async fn segment(&self, token: SegmentToken) -> Result<RemoteSegment, Error> {
        RemoteSegment::adopt(self, token).await
    }
}

/// Remote access and control, which nodes of other makes have too. Each call is one message, so its
/// data must fit the link's buffer.
impl StationHandle {
    /// Asks the station to describe itself.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the node lacks this order, and [`Error::Unknown`] if its reply is too
    /// short to be a description.
    pub async fn node_info(&self) -> Result<NodeInfo, Error> {
        rac::node_info(self.client()).await
    }

    /// A byte for each task: 0 where there is none.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the node lacks this order.
    pub async fn function_ids(&self) -> Result<Vec<u8>, Error> {
        rac::function_ids(self.client()).await
    }

    /// Starts the task whose descriptor is at this address in the node's memory, and returns the
    /// data of the reply.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`], with the node's response code, if it starts none.
    pub async fn create_task(&self, descriptor: u16) -> Result<Vec<u8>, Error> {
        let data = descriptor.to_be_bytes();
        rac::order(self.client(), RacCommand::CreateTask, &data).await
    }

    /// Ends the task with this number.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`], with the node's response code, if it ends none.
    pub async fn delete_task(&self, task: u8) -> Result<(), Error> {
        rac::order(self.client(), RacCommand::DeleteTask, &[task]).await?;
        Ok(())
    }

    /// Sets what RAC may do, until the station is reset.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the node lacks this order, or this kind of protection.
    pub async fn protect(&self, protection: Protection) -> Result<(), Error> {
        rac::order(self.client(), RacCommand::Protect, &[protection as u8]).await?;
        Ok(())
    }

    /// Works on (port, value) pairs, and returns each port's resulting value.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the node is protected or lacks a port, and [`Error::Unknown`] if its
    /// reply has other ports than the order.
    pub async fn io(&self, operation: IoOperation, pairs: &[(u8, u8)]) -> Result<Vec<u8>, Error> {
        rac::io(self.client(), operation, pairs).await
    }

    /// Reads `count` bytes of memory.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the node is protected or lacks that memory, and [`Error::Unknown`] if
    /// it returns fewer bytes.
    pub async fn upload_memory(&self, address: u16, count: u8) -> Result<Vec<u8>, Error> {
        rac::upload_memory(self.client(), address, count).await
    }

    /// Writes memory.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if the node is protected or lacks that memory.
    pub async fn download_memory(&self, address: u16, bytes: &[u8]) -> Result<(), Error> {
        let data = [&address.to_be_bytes(), bytes].concat();
        rac::order(self.client(), RacCommand::DownloadMemory, &data).await?;
        Ok(())
    }

    /// Resets the station. No reply comes, so success means that it acknowledged the order, or that
    /// it then had no link.
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] if it did not answer beforehand, and [`Error::Unknown`] if it fell
    /// silent at the order and has stayed so.
    pub async fn reset(&self) -> Result<(), Error> {
        rac::reset(self.client()).await
    }
}
