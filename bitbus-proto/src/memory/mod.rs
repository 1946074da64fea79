//! Where a role keeps bytes from one frame to the next: on the `Heap`, or in a fixed [`Pool`].
//!
//! The protocol is written once, against [`Memory`]. It never waits for memory and never drops
//! work for want of it: it says RNR, or refuses the order.
//!
//! `traits.rs` has what the protocol asks of memory. `heap.rs` and `pool.rs` are the two answers.

#[cfg(feature = "alloc")]
mod heap;
mod pool;
mod traits;

#[cfg(feature = "alloc")]
pub use heap::Heap;
pub use pool::{Pool, PoolBuffer, PoolMemory};
pub use traits::{Buffer, Bytes, Full, List, Memory};
