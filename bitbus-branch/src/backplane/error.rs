//! The backplane's errors.

use super::Cards;

/// Why an instruction could not be made, read or carried out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("its size field calls for {expected} bytes, but there are {found}")]
    Length { expected: usize, found: usize },
    #[error("its first bit, or the stuffing of its absent card address, is not 1")]
    Framing,
    #[error("its checksum is wrong")]
    Checksum,
    #[error("{0} bytes of data will not do: a write takes 1 to 12, and a read none")]
    DataSize(usize),
    #[error("{0} data frames are too many for one start: ask for at most 65536")]
    TooManyFrames(usize),
    #[error(
        "no whole reply came from {0}: check that each is seated and powered, and its reply line"
    )]
    Silent(Cards),
    #[error("the instruction line failed: {0}")]
    Io(#[from] std::io::Error),
}
