//! The nine functions of NASA TM-4149, on tasks 1 to 9 of a station's extension.
//!
//! Each is one [`Order`] and one reply, which begins with a [`Status`] and comes at once. What is
//! too long for a message goes through a *segment* on the station, and what takes time goes through
//! a *mailbox*. Tokens name both. The token 0 means that there is none, and that the bytes follow in
//! the message itself.
//!
//! A short closed-loop command is [`Order::ClosedLoop`], which gives a mailbox, and then
//! [`Order::FetchReply`] until that no longer gives [`Status::NOTHING_YET`].
//!
//! `order.rs` has the orders, `reply.rs` the replies, and `owned.rs` replies that own their bytes.

mod order;
#[cfg(feature = "alloc")]
mod owned;
mod reply;

pub use order::{Content, Function, MAX_SEGMENT, MailboxToken, Order, SegmentToken, Status};
#[cfg(feature = "alloc")]
pub use owned::{Parcel, Reply};
pub use reply::{ParcelRef, ReplyRef};
