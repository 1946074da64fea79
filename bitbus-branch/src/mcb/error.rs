//! The MCB's errors.

/// Why a read or write failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("no device answers: check the address, the device's power and the wiring")]
    Silent,
    #[error("the answer stopped short: check the wiring, or allow a longer timeout")]
    Short,
    #[error(
        "the answer is garbled: check the baud rate, and that no two devices share the address"
    )]
    Garbled,
    #[error("the answer has a parity error: check the wiring and the parity scheme")]
    Parity,
    #[error("the device refused the write with NAK: try again")]
    Nak,
    #[error("the device refused the write with DC2: check the device behind the interface")]
    Dc2,
    #[error("address {0:#06x} has over 15 bits: use 0x0000 to 0x7fff")]
    BadAddress(u16),
    #[error(
        "addresses 0 to 255 set up the interfaces: declare the interface instead of writing {0}"
    )]
    Reserved(u16),
    #[error("interface {0} cannot be set up: {1}")]
    Interface(u8, Box<Error>),
    #[error("the port failed: {0}")]
    Io(#[from] std::io::Error),
    #[error("the port cannot be used: {0}")]
    Unplugged(std::io::Error),
}

impl Error {
    /// Whether a write that failed like this may still have been carried out.
    pub fn may_have_run(&self) -> bool {
        matches!(
            self,
            Self::Silent | Self::Short | Self::Garbled | Self::Parity | Self::Io(_)
        )
    }
}
