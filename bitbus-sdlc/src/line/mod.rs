//! Lines carry frames: over a serial port, TCP or any byte stream.
//!
//! [`open`] makes one from a URL, and [`LineUrl`] lists the URLs and their options. A master or a
//! station then takes the line over, so most programs do no more with it than this:
//!
//! ```
//! use bitbus_sdlc::line::{self, Line, LineEvent};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), line::LineError> {
//! // With hardware, this would be `serial:/dev/ttyUSB0?baud=115200`.
//! let mut line = line::open("tcp-listen://127.0.0.1:0").await?;
//!
//! // An outage is an event, and not an error: a line recovers by itself.
//! let nobody = LineEvent::Down("nobody is connected".to_owned());
//! assert_eq!(line.receive().await, nobody);
//! # Ok(())
//! # }
//! ```
//!
//! [`StreamLine`] makes a line of any other byte stream, and [`Tap`] shows a line's traffic.
//! Implement [`Line`] to add other hardware, such as a synchronous adapter.

// From the top down:
//
// - `transceiver` is how masters and stations use any `Line`, which `interface` defines.
// - `url` and `url_syntax` choose one of these lines:
//   - `redial`, which reopens a `stream`: a port from `serial`, or a socket from `tcp`;
//   - `listen`, which joins many sockets, and tells the master of `twins`;
//   - `io4edge`, an adapter that carries whole frames;
//   - `deferred`, which stands in for any of them until it is open.
// - `connection` puts frames on one stream, perhaps in a `wrapping`: `keyed` or `telnet`. It reads
//   with `eager`, and tells a wrong peer by its `greeting`, such as a `browser`'s.

mod browser;
mod codec;
mod connection;
mod deferred;
mod eager;
mod greeting;
mod interface;
#[cfg(feature = "io4edge")]
mod io4edge;
mod keyed;
mod listen;
mod redial;
mod serial;
mod stream;
mod tap;
mod tcp;
mod telnet;
mod transceiver;
mod twins;
mod url;
mod url_syntax;
mod wrapping;

pub use codec::OctetCodec;
pub use interface::{Line, LineEvent, Role};
pub use keyed::create_key;
#[doc(hidden)]
pub use keyed::{MAX_KEY_FILE, is_key};
pub use serial::SerialStream;
pub use stream::StreamLine;
pub use tap::{Tap, Traffic};
#[doc(hidden)]
pub use transceiver::Transceiver;
#[doc(hidden)]
pub use twins::{Claimants, Twins};
pub use url::{LineError, LineUrl, open};
#[doc(hidden)]
pub use url_syntax::{UrlOption, UrlParts};
