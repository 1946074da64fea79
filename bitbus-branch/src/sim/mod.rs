//! A simulated battery bench: a power supply that speaks SCPI, and a climate chamber that speaks
//! Modbus TCP. The battery is a toy model, and quick: 10 A heats it past 45 °C in under 20 s.

mod battery;
mod chamber;
mod supply;

use battery::Battery;
use std::io;
use std::sync::{Arc, Mutex};
use tokio::io::{AsyncRead, AsyncWrite};

/// The two instruments, and the battery that they share. Clones are the same bench.
#[derive(Clone, Default)]
pub struct SimBench(Arc<Mutex<Battery>>);

impl SimBench {
    /// The supply is off, and the chamber at 25 °C.
    pub fn new() -> Self {
        Self::default()
    }

    /// Plays the supply until the stream ends. It knows `*IDN?`, `MEAS:VOLT?`, `MEAS:CURR?` and
    /// `SYST:ERR?`, and sets or gives `VOLT` (up to 30), `CURR` (up to 20) and `OUTP`.
    ///
    /// After `OUTP:PROT:WDOG ON`, its watchdog cuts the output when no command has come for
    /// `OUTP:PROT:WDOG:DEL` seconds, until `OUTP:PROT:CLE`. `STAT:QUES:COND?` then gives 2048.
    ///
    /// # Errors
    ///
    /// If the stream fails. Its end is no error.
    pub async fn serve_supply(self, stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        supply::serve(&self.0, stream).await
    }

    /// Plays the chamber until the stream ends. Input register 100 is the battery's temperature and
    /// holding register 200 the set-point, both as `i16` in tenths of a degree.
    ///
    /// # Errors
    ///
    /// It returns only with the stream's error, which is `UnexpectedEof` if that just ends.
    pub async fn serve_chamber(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
    ) -> io::Result<()> {
        chamber::serve(&self.0, stream).await
    }
}
