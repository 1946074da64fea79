//! Task 10: what two of our nodes do once a hello has shown that both can.
//!
//! The paper's protocol has one short order outstanding at a time, so a long command takes dozens of
//! turns. With the extensions, an order or reply of up to a segment's size travels as a run of
//! *fragments*, with no answer between them and no object on the station. It has a *tag*, 0 to 63,
//! which its reply repeats, so many can be under way and their replies can come in any order.
//!
//! Each fragment is an ordinary message. Its source task names the [`Operation`]. Its command or
//! response byte holds the tag, and [`MORE`] unless it is the last. The last ends with a CRC-32 that
//! is tied to the link and to the message's place in it.
//!
//! # States
//!
//! A link starts plain. The master offers a [`Hello`], and if the station accepts, each end makes a
//! [`Sender`] and a [`Receiver`] that last as long as the link. A tag is then *free*, *arriving* from
//! an order's first fragment to its last, and *awaiting its reply* until that has wholly crossed.
//! The station acts only on a whole order, so [`Operation::Cancel`] can take back one that is
//! arriving.
//!
//! # A command of 60 bytes
//!
//! With the usual buffer a message has 47 bytes of data, so the command is two fragments.
//!
//! ```
//! use bitbus_link::Address;
//! use bitbus_proto::extension::{Hello, MORE, Operation, Priority, Receiver, Sender};
//! use bitbus_proto::memory::Heap;
//! use bitbus_proto::message::{BufferSize, Header};
//!
//! let hello = Hello { buffer: BufferSize::default(), window: 7, nonce: 4149 };
//! let sends_replies = false;
//! let mut sender = Sender::<Heap>::new(Address::new(27)?, hello, sends_replies);
//! let mut receiver = Receiver::new(hello, Heap);
//!
//! let tag = 5;
//! sender.push(Priority::Normal, Operation::Command, tag, vec![0x10; 60]);
//!
//! let (first, ..) = sender.next(Priority::Normal).expect("a first fragment");
//! let (header, data) = Header::parse(first.info())?;
//! assert_eq!(header.code, tag | MORE);
//! assert_eq!(data.len(), 47);
//! assert!(receiver.push(header, data)?.is_none());
//!
//! // The other 13 bytes, and the check.
//! let (last, ..) = sender.next(Priority::Normal).expect("a second fragment");
//! let (header, data) = Header::parse(last.info())?;
//! assert_eq!(header.code, tag);
//! assert_eq!(data.len(), 13 + 4);
//! let whole = receiver.push(header, data)?.expect("the whole command");
//! assert_eq!(whole.bytes.as_deref(), Ok(&[0x10; 60][..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! `layout.rs` has the codes, the hello and the check, `sender.rs` cuts messages up, `receiver.rs`
//! joins them, and `broadcast.rs` has the one frame that goes to several stations. Which tags are in
//! use is each role's business, in its own `tagged.rs`.

mod broadcast;
mod layout;
mod receiver;
mod sender;

pub use broadcast::Broadcast;
pub use layout::{CHECK_BYTES, Hello, MORE, Operation, Priority, TAG_MASK, TAGS, TASK};
pub use receiver::{Assembled, Dropped, Receiver};
pub use sender::{Sender, Withdrawn};
