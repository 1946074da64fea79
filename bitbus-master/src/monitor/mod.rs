//! A live image of the laboratory, after VLA Computer Memo 114.
//!
//! A [`Monitor`] scans the points of every listed station into memory. Readers, subscribers and
//! the alarm checker use that *image* and never touch the line, so any number of them cost it
//! nothing. Each point there has its last value and a [`Quality`], which says whether to trust it.
//!
//! [`Rule`]s say how often points are scanned, how they are smoothed, and which [`Limits`] raise an
//! [`Alarm`]. A monitor's alarm ends as soon as its cause does. To list alarms until somebody has
//! seen them, add an [`AlarmBoard`](crate::alarms::AlarmBoard).
//!
//! ```
//! use bitbus::monitor::{AlarmKind, Limits, Monitor, Rule, Update};
//! use bitbus::sim::SimBus;
//! use bitbus::{Address, Master, Point, Station};
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let bus = SimBus::new(375_000);
//! let address = Address::new(27)?;
//! let temperature = Point::new("temperature", 85.0);
//! let _station = Station::builder(address).point(&temperature).start(bus.port())?;
//! let master = Master::builder().stations([address]).start(bus.port())?;
//!
//! let too_hot = Rule::new("temperature").alarm(Limits::new().high(80.0));
//! let monitor = Monitor::builder(&master).rule(too_hot).start()?;
//!
//! let mut updates = monitor.subscribe();
//! while let Some(update) = updates.next().await {
//!     if let Update::Alarm(alarm) = update {
//!         assert_eq!(alarm.kind, AlarmKind::High);
//!         break;
//!     }
//! }
//! let point = monitor.get(address, "temperature").ok_or("not discovered")?;
//! assert_eq!(point.value(), Some(85.0.into()));
//! # Ok(())
//! # }
//! ```
//!
//! # The source
//!
//! | Files | Job |
//! | --- | --- |
//! | `handle`, `builder`, `shared` | The public [`Monitor`], and what its tasks share |
//! | `roll_call`, `scan`, `watch` | Find the stations, and read their points |
//! | `image`, `entry`, `filter`, `state` | Hold the points |
//! | `subscription`, `update` | Pass on each change |
//! | `rule`, `rules`, `limits`, `review` | What is asked for, and how it combines for one point |
//! | `checker`, `judge`, `alarm` | Raise and clear alarms |

mod alarm;
mod builder;
mod checker;
mod entry;
mod error;
mod filter;
mod handle;
mod image;
mod judge;
mod limits;
pub(crate) mod review;
mod roll_call;
mod rule;
mod rules;
mod scan;
mod shared;
mod state;
mod subscription;
mod update;
mod watch;

pub(crate) use checker::{START_UP, WHOLE_STATION};
#[cfg(feature = "history")]
pub(crate) use shared::Shared;

pub use alarm::{Alarm, AlarmKind, Level};
pub use builder::MonitorBuilder;
pub use error::LookupError;
pub use handle::Monitor;
pub use limits::Limits;
pub use rule::Rule;
pub use state::{Latches, PointId, PointState, Quality};
pub use subscription::Subscription;
pub use update::Update;
pub use watch::{Sample, Until, Watch};
