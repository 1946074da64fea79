//! Lines carry frames: over a serial port, TCP or any byte stream.
//!
//! [`open`] makes one from a URL. Implement [`Line`] to add other hardware, such as a synchronous
//! adapter.

mod codec;
mod eager;
mod interface;
mod listen;
mod redial;
mod routes;
mod serial;
mod stream;
mod tap;
mod tcp;
mod transceiver;
mod url;

pub use codec::OctetCodec;
pub use interface::{Line, LineEvent, Role};
pub use serial::SerialStream;
pub use stream::StreamLine;
pub use tap::{Tap, Traffic};
// Shared by the master and the station, and not part of the public API.
#[doc(hidden)]
pub use transceiver::Transceiver;
pub use url::{LineError, LineUrl, open};
