//! `bitbus sniff`: the frames on a live line. It cannot send, since it only ever receives.

use super::printer::{Printer, ViewArgs};
use crate::output::{Output, note};
use crate::parse::{self, LINE_HELP};
use crate::signals::Stop;
use anyhow::bail;
use bitbus::line::{Line, LineEvent, LineUrl};
use bitbus::wire::Decoded;
use bitbus_capture::internal::Sniffer;
use clap::Args;
use std::io::IsTerminal;
use std::time::{Duration, SystemTime};

/// How long a person has to press Ctrl-C after the warning about device servers.
const TIME_TO_CANCEL: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct SniffArgs {
    /// serial:DEVICE?baud=115200, tcp://HOST:PORT or io4edge://HOST:PORT?baud=375000
    #[arg(long, value_name = "URL", long_help = LINE_HELP)]
    line: LineUrl,
    #[command(flatten)]
    view: ViewArgs,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "N", value_parser = parse::duration)]
    seconds: Option<Duration>,
}

pub async fn sniff(args: SniffArgs, output: Output, mut stop: Stop) -> anyhow::Result<()> {
    if args.line.connects() {
        note(
            "bitbus: warning: many device servers serve one client, and drop the master to let this one in. To be safe, use the master's --capture",
        );
        if std::io::stderr().is_terminal() {
            note("connecting in 5 s: Ctrl-C gives up");
            let stopped = tokio::time::timeout(TIME_TO_CANCEL, &mut stop).await;
            if stopped.is_ok() {
                return Ok(());
            }
        }
    }

    let line = args.line.open_to_listen().await?;
    let mut listener = Listener {
        sniffer: Sniffer::new(line.timing()),
        line,
        printer: Printer::new(args.view, output),
        outage: None,
    };
    listener.printer.open_pcap()?;
    note(format_args!("listening to {}", args.line));

    tokio::select! {
        _ = stop => {}
        _ = tokio::time::sleep(args.seconds.unwrap_or(Duration::MAX)) => {}
        failed = listener.listen() => return failed,
    }
    listener.finish()
}

struct Listener {
    line: Box<dyn Line>,
    /// Tells damaged frames from the noise between frames.
    sniffer: Sniffer,
    printer: Printer,
    /// Why the line is down, while it is.
    outage: Option<String>,
}

impl Listener {
    /// Ends only if the output fails.
    async fn listen(&mut self) -> anyhow::Result<()> {
        loop {
            match self.line.receive().await {
                LineEvent::Frame(frame) => self.show(Decoded::Frame(frame))?,
                LineEvent::Damaged(bytes) => self.show(Decoded::Damaged(bytes))?,
                LineEvent::Down(reason) => {
                    note(format_args!("the line is down: {reason}"));
                    self.outage = Some(reason);
                }
                LineEvent::Up => {
                    note("the line is up");
                    self.outage = None;
                }
                LineEvent::Missed(reason) => note(reason),
                _ => {}
            }
        }
    }

    fn show(&mut self, decoded: Decoded) -> anyhow::Result<()> {
        let time = self.line.stamp().unwrap_or_else(SystemTime::now);
        if let Some(captured) = self.sniffer.push(decoded, time) {
            self.printer.frame(&captured)?;
            self.printer.flush()?;
        }
        Ok(())
    }

    fn finish(self) -> anyhow::Result<()> {
        if self.printer.good_frames() == 0 {
            if let Some(reason) = self.outage {
                bail!("no frames, since the line is down: {reason}");
            }
            let noise = self.sniffer.noise_bytes();
            note(format_args!(
                "no frames, and {noise} bytes that were none: check the baud rate, and that A and B are not swapped"
            ));
        }
        self.printer.finish()
    }
}
