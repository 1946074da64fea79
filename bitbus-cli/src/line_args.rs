use crate::output::Output;
use bitbus::BufferSize;
use bitbus::line::{Line, LineUrl};
use clap::Args;

pub const LINE_HELP: &str = "The line, which either role may listen on or connect to:
  serial:/dev/ttyUSB0?baud=115200
  tcp://HOST:PORT
  tcp-listen://127.0.0.1:PORT

Options follow ? and are joined by & (so quote the URL):
  baud=N           the rate; on TCP, that of the port behind a device server
  timeout=80ms     how long an answer may take beyond its time on the wire
  turnaround=10ms  a pause between hearing and sending
  echo             the adapter repeats what is sent (found out without this, too)
  rs485            serial: let the kernel switch the driver
  allow-remote     tcp-listen: permit an address other than loopback";

#[derive(Args)]
pub struct LineArgs {
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or tcp-listen://HOST:PORT
    #[arg(long, value_name = "URL", long_help = LINE_HELP)]
    pub line: LineUrl,
    /// The largest message, 20 to 255 bytes; the smaller of the two ends' counts
    #[arg(long, value_name = "N", default_value_t)]
    pub buffer: BufferSize,
}

impl LineArgs {
    pub async fn open(&self, output: Output) -> anyhow::Result<Box<dyn Line>> {
        Ok(output.trace(self.line.open().await?))
    }
}
