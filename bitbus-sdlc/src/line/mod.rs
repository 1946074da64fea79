//! Lines carry frames: over a serial port, TCP or any byte stream.
//!
//! [`open`] makes one from a URL. Implement [`Line`] to add other hardware, such as a synchronous
//! adapter.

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
// Shared by the master and the station, and not part of the public API.
#[doc(hidden)]
pub use transceiver::Transceiver;
#[doc(hidden)]
pub use twins::{Claimants, Twins};
pub use url::{LineError, LineUrl, open};
#[doc(hidden)]
pub use url_syntax::{UrlOption, UrlParts};
