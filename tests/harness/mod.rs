//! Drives the product with arbitrary bytes. The property tests and the fuzz targets share it.

mod decoders;
mod links;
mod master;
mod station;

pub use decoders::{octet_decoder, synchronous_decoder};
pub use links::links;
pub use master::master;
pub use station::station;

/// Hands out the input, and zeros after its end.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn byte(&mut self) -> u8 {
        self.take(1).first().copied().unwrap_or(0)
    }

    fn take(&mut self, count: usize) -> &'a [u8] {
        self.0.split_off(..count.min(self.0.len())).unwrap()
    }

    /// A piece whose length is the next byte, or `max_length` if that is less.
    fn chunk(&mut self, max_length: usize) -> &'a [u8] {
        let count = usize::from(self.byte()).min(max_length);
        self.take(count)
    }
}

fn on_paused_clock(work: impl Future<Output = ()>) {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(work);
}
