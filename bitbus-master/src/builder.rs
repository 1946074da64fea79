//! Sets up a master, and puts its parts together.

use crate::archive::Archive;
use crate::bus::Bus;
use crate::foreign::Foreign;
use crate::handle::StationHandle;
use crate::line_task;
use crate::master::{Master, Parts};
use crate::relay::{Route, Routes};
use crate::requests::{Request, Server};
use crate::station_list::StationList;
use bitbus_core::files::FileStore;
use bitbus_core::internal::{Handlers, Tasks, bounded};
use bitbus_core::message::BufferSize;
use bitbus_core::time::WallClock;
use bitbus_core::{ConfigError, HandlerResult};
use bitbus_proto::master::{GUEST, LAST_RANK, Polling, Settings};
use bitbus_sdlc::Address;
use bitbus_sdlc::line::{Line, Role, Transceiver, Twins};
use bitbus_sdlc::link::MAX_WINDOW;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;

const DEFAULT_HANDLER_TIMEOUT: Duration = Duration::from_secs(30);

/// Sets up a [`Master`]. Mistakes are reported by [`start`](Self::start).
///
/// A master that only sends commands needs no setting at all. To hear from stations, list them with
/// [`stations`](Self::stations), and say what they may ask for: a [handler](Self::on), an
/// [archive](Self::archive) for their records, or a [library](Self::library) of files.
///
/// ```
/// use bitbus::master::{Event, Polling};
/// use bitbus::sim::SimBus;
/// use bitbus::{Address, Master, Station};
/// use std::time::Duration;
///
/// const NEXT_SERIAL_NUMBER: u8 = 0x01;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let bus = SimBus::new(375_000);
/// let address = Address::new(27)?;
/// let master = Master::builder()
///     .stations([address])
///     .polling(Polling::Every(Duration::from_millis(20)))
///     .on(NEXT_SERIAL_NUMBER, |_request| async { Ok(b"A-1042".to_vec()) })
///     .start(bus.port())?;
/// let mut events = master.events();
///
/// // The station's request waits there until a poll fetches it.
/// let station = Station::builder(address).start(bus.port())?;
/// assert_eq!(station.request(NEXT_SERIAL_NUMBER, &[]).await?, b"A-1042");
/// assert_eq!(events.next().await, Some(Event::Awake(address)));
/// # Ok(())
/// # }
/// ```
#[must_use]
pub struct MasterBuilder {
    engine: Settings,
    stations: StationList,
    foreign: Vec<(Address, Foreign)>,
    allowed: Vec<Route>,
    clock: WallClock,
    archive: Option<FileStore>,
    library: Option<FileStore>,
    handlers: Handlers<StationHandle>,
    handler_timeout: Duration,
    /// The first that was made.
    mistake: Option<ConfigError>,
}

impl MasterBuilder {
    pub(crate) fn new() -> Self {
        Self {
            engine: Settings::new(fastrand::u32(..)),
            stations: StationList::default(),
            foreign: Vec::new(),
            allowed: Vec::new(),
            clock: WallClock::system(),
            archive: None,
            library: None,
            handlers: Handlers::default(),
            handler_timeout: DEFAULT_HANDLER_TIMEOUT,
            mistake: None,
        }
    }

    /// Adds stations to poll, in order. Commands reach unlisted stations too, but their requests
    /// and records are left alone.
    pub fn stations(mut self, stations: impl IntoIterator<Item = Address>) -> Self {
        self.stations.extend(stations);
        self
    }

    /// Says that a station is of another make. To have it polled, [list](Self::stations) it too.
    pub fn foreign(mut self, address: Address, foreign: Foreign) -> Self {
        self.note_result(foreign.check());
        self.foreign.push((address, foreign));
        self
    }

    /// Lets the station `from` read, write and call the station `to`. Nothing is allowed by default.
    pub fn allow(mut self, from: Address, to: Address) -> Self {
        self.allowed.push(Route { from, to });
        self
    }

    /// Shares the line with other masters: 0 for the usual one, and 1 to 9 for its standbys.
    ///
    /// It listens before it sends, and stands by while another is heard. After a silence of a
    /// second, and one more for each rank, it takes over. A better rank gets the line back between
    /// two commands. Without a rank, a master takes the line to be its own.
    pub fn rank(mut self, rank: u8) -> Self {
        self.engine.rank = Some(rank);
        if rank > LAST_RANK {
            self.note_mistake(format!("there is no rank {rank}: use 0 to {LAST_RANK}"));
        }
        self
    }

    /// For a real BITBUS: a station that is not listed gets nothing of this protocol unless its
    /// function IDs show that it speaks it. A line with a foreign station is like that anyway.
    /// `bitbus-cli` and `bitbus-service` set it for a synchronous line.
    #[doc(hidden)]
    pub fn among_other_makes(mut self, has_other_makes: bool) -> Self {
        self.engine.has_other_makes = has_other_makes;
        self
    }

    /// For a master with one thing to do, which gives way to any other. The one-shot commands of
    /// `bitbus-cli` are such guests.
    #[doc(hidden)]
    pub fn guest(mut self) -> Self {
        self.engine.rank = Some(GUEST);
        self
    }

    /// How to poll, which decides how long a station's request waits to be fetched.
    ///
    /// The default is the paper's: one station every 100 ms, so a round of 40 takes 4 s. With many
    /// stations, [`Polling::Adaptive`] is quicker, since it uses whatever time the line has free.
    pub fn polling(mut self, polling: Polling) -> Self {
        self.engine.polling = polling;
        self.note_result(polling.check());
        self
    }

    /// Handles the stations' requests with a function code from 0x01 to 0xDF. Each runs as its own
    /// task, so polling never waits for it.
    pub fn on<F>(
        mut self,
        function: u8,
        handler: impl Fn(Request) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        let added = self.handlers.add(function, handler);
        self.note_result(added);
        self
    }

    /// Collects the stations' records into `store`, in a folder for each address. Only one process
    /// at a time can collect into a directory.
    pub fn archive(mut self, store: FileStore) -> Self {
        self.archive = Some(store);
        self
    }

    /// Lets the stations read the files in `store`.
    pub fn library(mut self, store: FileStore) -> Self {
        self.library = Some(store);
        self
    }

    /// The largest message. The default is 54 bytes; a station with less gets less.
    pub fn buffer(mut self, buffer: BufferSize) -> Self {
        self.engine.buffer = buffer;
        self
    }

    /// The most frames a turn with stations that can take more than one: 1 to 7, 7 by default.
    pub fn window(mut self, frames: u8) -> Self {
        self.engine.window = frames;
        if !(1..=MAX_WINDOW).contains(&frames) {
            self.note_mistake(format!("a window of {frames} cannot work: use 1 to 7"));
        }
        self
    }

    /// With `false`, the master speaks only the paper's protocol and never tries task 10.
    pub fn extensions(mut self, enabled: bool) -> Self {
        self.engine.extensions = enabled;
        self
    }

    /// Unanswered turns in a row after which a station counts as silent. The default is 8.
    pub fn tries(mut self, tries: u8) -> Self {
        self.engine.tries = tries;
        if tries < 2 {
            self.note_mistake(format!("{tries} tries leave no retry: use at least 2"));
        }
        self
    }

    /// How long a station may acknowledge an order without replying before it is reset and taken
    /// offline. The default is 3 s. Slow handlers do not count against it.
    pub fn extension_timeout(mut self, timeout: Duration) -> Self {
        self.engine.extension_timeout = bounded(timeout);
        self
    }

    /// How long a request's handler may run before it is stopped. The default is 30 s.
    pub fn handler_timeout(mut self, timeout: Duration) -> Self {
        self.handler_timeout = bounded(timeout);
        self
    }

    /// The time that the stations are given. The default is the system's.
    pub fn clock(mut self, clock: WallClock) -> Self {
        self.clock = clock;
        self
    }

    /// Fixes the numbers that tell one link from another, so that a simulation replays exactly.
    pub fn seed(mut self, seed: u32) -> Self {
        self.engine = self.engine.with_seed(seed);
        self
    }

    /// Starts the master on `line`. Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// The first setting that was out of its range or otherwise unusable. It also fails if there
    /// are stations to poll, and another process collects into the archive's directory. A line that
    /// is down is no error: see [`Master::line_status`].
    pub fn start(self, mut line: impl Line) -> Result<Master, ConfigError> {
        if let Some(mistake) = self.mistake {
            return Err(mistake);
        }
        let twins = Twins::default();
        line.report_twins(twins.clone());
        self.assemble(Transceiver::new(line, Role::Master), twins)
    }

    /// The part of `start` that is the same for every kind of line, and so is compiled once.
    fn assemble(self, line: Transceiver, twins: Twins) -> Result<Master, ConfigError> {
        let stations = self.stations.addresses();
        let bus = Bus::new(self.engine, stations, self.clock, line.timing(), twins);
        let bus = Arc::new(bus);
        for (address, foreign) in self.foreign {
            bus.set_foreign(address, Some(foreign));
        }

        let archive = Arc::new(Archive::new(bus.clone(), self.archive));
        // A master that polls nobody, as for a purge, may read an archive that another one fills.
        if !stations.is_empty() {
            archive.lock_directory()?;
        }
        if let Some(shortfall) = self.engine.polling.shortfall(stations.len()) {
            tracing::warn!("{shortfall}");
        }

        let master = Master::without_guard(Parts {
            bus,
            archive,
            server: Server::new(self.handlers, self.handler_timeout, self.library),
            routes: Routes::new(self.allowed),
            broadcasting: Semaphore::new(1),
            line_task: Tasks::default(),
        });
        line_task::spawn(&master, line);
        Ok(master.with_guard())
    }

    fn note_result(&mut self, checked: Result<(), ConfigError>) {
        if let Err(mistake) = checked {
            self.mistake.get_or_insert(mistake);
        }
    }

    fn note_mistake(&mut self, message: String) {
        self.mistake.get_or_insert(ConfigError::new(message));
    }
}
