//! Task 10: what two of our nodes do once a hello has shown that both can.
//!
//! An order or reply of up to a segment's size travels as a run of fragments under a tag, with no
//! answer between them and no object on the station. The source task names the operation. The
//! command or response byte holds the tag, and says whether more follows. The last fragment ends
//! with a CRC-32 that is tied to the link and to the message's place in it.

mod broadcast;
mod layout;
mod receiver;
mod sender;

pub use broadcast::Broadcast;
pub use layout::{CHECK_BYTES, Hello, MORE, Operation, Priority, TAG_MASK, TAGS, TASK};
pub use receiver::{Assembled, Dropped, Receiver};
pub use sender::{Sender, Withdrawn};
