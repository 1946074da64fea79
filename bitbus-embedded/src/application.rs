//! What the firmware's author implements.

use bitbus_proto::fields::Put;
use bitbus_proto::memory::{Buffer, PoolBuffer};
use bitbus_proto::points::{Declaration, Value};
use bitbus_proto::result::{self, Denial};

/// A point's name, kind, unit and limits.
pub type Point = Declaration<'static>;

/// A refusal: a result byte and a reason. `"text".into()` makes one with the code 0x01.
pub type Failure = Denial;

/// What a station does. A point is named by its place in [`POINTS`](Self::POINTS).
///
/// The methods run inside [`Station::poll`](crate::Station::poll) while the master waits, so each
/// must return within some milliseconds. Start long work, and report on it by a point.
pub trait Application {
    /// The points that the master can read.
    const POINTS: &'static [Point];

    /// The functions that [`command`](Self::command) runs: 0x01 to 0xDF, [`START`](crate::START)
    /// and [`STOP`](crate::STOP). The station refuses all others by itself.
    const COMMANDS: &'static [u8] = &[];

    /// A point's value, which must be of its kind.
    ///
    /// # Errors
    ///
    /// Why there is none, such as an unplugged sensor. The master shows that in place of this
    /// point's value, and the other points are read as usual.
    fn read(&mut self, point: usize) -> Result<Value, &'static str>;

    /// Takes a value that is of a writable point's kind and within its range. The master is then
    /// told what [`read`](Self::read) gives.
    ///
    /// # Errors
    ///
    /// A [`Failure`], which the writer sees as a refusal. The default refuses every write.
    fn write(&mut self, _point: usize, _value: Value) -> Result<(), Failure> {
        Err(Failure::new(
            result::READ_ONLY,
            "this station writes no point: implement `write`",
        ))
    }

    /// Runs a command, which the master never repeats.
    ///
    /// # Errors
    ///
    /// A [`Failure`], which the caller sees as a refusal in place of `reply`. An open-loop command has
    /// no caller to tell, so [`trouble`](Self::trouble) is called. The default refuses every command.
    fn command(
        &mut self,
        _function: u8,
        _args: &[u8],
        _reply: &mut Reply<'_>,
    ) -> Result<(), Failure> {
        Err(Failure::new(
            result::UNKNOWN_FUNCTION,
            "this station runs no command: implement `command`",
        ))
    }

    /// The master has been silent for the configured time, or has not been heard since the start.
    /// Called once for each silence. Make the outputs safe here.
    fn master_lost(&mut self) {}

    /// The master has reset the station. Its records remain.
    fn reset(&mut self) {}

    /// Something is wrong that the master cannot be told. Light a lamp, or count it in a point.
    fn trouble(&mut self, _trouble: Trouble) {}
}

/// A fault that only the station can see.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Trouble {
    #[error(
        "nothing on the line is a frame: check the baud rate, and that A and B are not swapped"
    )]
    Garbage,
    #[error("another station has this address: give each its own")]
    SharedAddress,
    #[error("an open-loop command failed")]
    OpenLoopFailed,
    #[error("the master has no time to give: set that computer's date")]
    TimeRefused,
    #[error("the master does not collect records: give it an archive")]
    RecordsRefused,
    #[error("the UART failed: {0:?}")]
    Uart(embedded_io::ErrorKind),
    #[error("the driver-enable pin failed")]
    DriverEnable,
}

/// The body of a command's reply. If it outgrows the pool's buffers, the command ends as unknown.
pub struct Reply<'a>(pub(crate) Option<PoolBuffer<'a>>);

impl<'a> Reply<'a> {
    /// The buffer becomes `None` if it overflows.
    pub(crate) fn out(&mut self) -> &mut Option<PoolBuffer<'a>> {
        &mut self.0
    }

    /// How many more bytes fit.
    pub fn room(&self) -> usize {
        self.0.as_ref().map_or(0, Buffer::room)
    }

    /// Adds bytes.
    pub fn push(&mut self, bytes: &[u8]) {
        self.out().bytes(bytes);
    }
}

impl core::fmt::Write for Reply<'_> {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}
