use crate::bus::Settings;
use crate::{Foreign, Master, Polling, Request, StationList};
use bitbus_core::files::FileStore;
use bitbus_core::internal::{Handlers, bounded};
use bitbus_core::message::BufferSize;
use bitbus_core::time::WallClock;
use bitbus_core::{ConfigError, HandlerResult};
use bitbus_proto::master::{GUEST, LAST_RANK};
use bitbus_sdlc::Address;
use bitbus_sdlc::line::Line;
use bitbus_sdlc::link::MAX_WINDOW;
use std::time::Duration;

/// Sets up a [`Master`]. Mistakes are reported by [`start`](Self::start).
#[must_use]
pub struct MasterBuilder {
    settings: Settings,
    mistake: Option<ConfigError>,
}

impl Master {
    /// Begins to set up a master.
    pub fn builder() -> MasterBuilder {
        MasterBuilder::new()
    }
}

impl MasterBuilder {
    fn new() -> Self {
        let settings = Settings {
            engine: bitbus_proto::master::Settings::new(fastrand::u32(..)),
            stations: StationList::default(),
            foreign: Vec::new(),
            allowed: Vec::new(),
            clock: WallClock::system(),
            archive: None,
            library: None,
            handlers: Handlers::default(),
            handler_timeout: Duration::from_secs(30),
        };
        Self {
            settings,
            mistake: None,
        }
    }

    /// Adds stations to poll, in order. Commands reach unlisted stations too, but their requests
    /// and records are left alone.
    pub fn stations(mut self, stations: impl IntoIterator<Item = Address>) -> Self {
        self.settings.stations.extend(stations);
        self
    }

    /// Says that a station is of another make. To have it polled, [list](Self::stations) it too.
    pub fn foreign(mut self, address: Address, foreign: Foreign) -> Self {
        self.mistake = self.mistake.or(foreign.check().err());
        self.settings.foreign.push((address, foreign));
        self
    }

    /// Lets the station `from` read, write and call the station `to`. Nothing is allowed by default.
    pub fn allow(mut self, from: Address, to: Address) -> Self {
        self.settings.allowed.push((from, to));
        self
    }

    /// Shares the line with other masters: 0 for the usual one, and 1 to 9 for its standbys.
    ///
    /// It listens before it sends, and stands by while another is heard. After a silence of a
    /// second, and one more for each rank, it takes over. A better rank gets the line back between
    /// two commands. Without a rank, a master takes the line to be its own.
    pub fn rank(mut self, rank: u8) -> Self {
        self.settings.engine.rank = Some(rank);
        self.require(rank <= LAST_RANK, || {
            format!("there is no rank {rank}: use 0 to {LAST_RANK}")
        })
    }

    /// For a real BITBUS: a station that is not listed gets nothing of this protocol unless its
    /// function IDs show that it speaks it. A line with a foreign station is like that anyway.
    #[doc(hidden)]
    pub fn among_other_makes(mut self, is_so: bool) -> Self {
        self.settings.engine.has_other_makes = is_so;
        self
    }

    /// For a master with one thing to do, which gives way to any other.
    #[doc(hidden)]
    pub fn guest(mut self) -> Self {
        self.settings.engine.rank = Some(GUEST);
        self
    }

    /// How to poll. The default is the paper's 10 Hz.
    pub fn polling(mut self, polling: Polling) -> Self {
        self.settings.engine.polling = polling;
        self.mistake = self.mistake.or(polling.check().err());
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
        let added = self.settings.handlers.add(function, handler);
        self.mistake = self.mistake.or(added.err());
        self
    }

    /// Collects the stations' records into `store`, in a folder for each address. Only one process
    /// at a time can collect into a directory.
    pub fn archive(mut self, store: FileStore) -> Self {
        self.settings.archive = Some(store);
        self
    }

    /// Lets the stations read the files in `store`.
    pub fn library(mut self, store: FileStore) -> Self {
        self.settings.library = Some(store);
        self
    }

    /// The largest message. The default is 54 bytes; a station with less gets less.
    pub fn buffer(mut self, buffer: BufferSize) -> Self {
        self.settings.engine.buffer = buffer;
        self
    }

    /// The most frames a turn with stations that can take more than one: 1 to 7, 7 by default.
    pub fn window(mut self, frames: u8) -> Self {
        self.settings.engine.window = frames;
        self.require((1..=MAX_WINDOW).contains(&frames), || {
            format!("a window of {frames} cannot work: use 1 to 7")
        })
    }

    /// With `false`, the master speaks only the paper's protocol and never tries task 10.
    pub fn extensions(mut self, enabled: bool) -> Self {
        self.settings.engine.extensions = enabled;
        self
    }

    /// Unanswered turns in a row after which a station counts as silent. The default is 8.
    pub fn tries(mut self, tries: u8) -> Self {
        self.settings.engine.tries = tries;
        self.require(tries >= 2, || {
            format!("{tries} tries leave no retry: use at least 2")
        })
    }

    /// How long a station may acknowledge an order without replying before it is reset and taken
    /// offline. The default is 3 s. Slow handlers do not count against it.
    pub fn extension_timeout(mut self, timeout: Duration) -> Self {
        self.settings.engine.extension_timeout = bounded(timeout);
        self
    }

    /// How long a request's handler may run before it is stopped. The default is 30 s.
    pub fn handler_timeout(mut self, timeout: Duration) -> Self {
        self.settings.handler_timeout = bounded(timeout);
        self
    }

    /// The time that the stations are given. The default is the system's.
    pub fn clock(mut self, clock: WallClock) -> Self {
        self.settings.clock = clock;
        self
    }

    /// Fixes the numbers that tell one link from another, so that a simulation replays exactly.
    pub fn seed(mut self, seed: u32) -> Self {
        self.settings.engine = self.settings.engine.with_seed(seed);
        self
    }

    /// Starts the master on `line`. Must be called inside a tokio runtime.
    pub fn start(self, line: impl Line) -> Result<Master, ConfigError> {
        match self.mistake {
            Some(mistake) => Err(mistake),
            None => Master::start(self.settings, line),
        }
    }

    fn require(mut self, valid: bool, message: impl FnOnce() -> String) -> Self {
        self.mistake = self
            .mistake
            .or_else(|| (!valid).then(|| ConfigError::new(message())));
        self
    }
}
