use super::printer::{Printer, ViewArgs};
use crate::output::{Output, note};
use crate::parse::{self, LINE_HELP};
use bitbus::line::{Line, LineEvent, LineUrl};
use bitbus::wire::Decoded;
use bitbus_capture::internal::Sniffer;
use clap::Args;
use std::io::IsTerminal;
use std::time::{Duration, SystemTime};

const SECOND_THOUGHTS: Duration = Duration::from_secs(5);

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

/// Nothing here can send: the line is only ever asked to receive.
pub async fn sniff(
    args: SniffArgs,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let mut stop = std::pin::pin!(stop);
    if args.line.connects() {
        note(
            "bitbus: warning: many device servers serve one client, and drop the master to let this one in. To be safe, use the master's --capture",
        );
        if std::io::stderr().is_terminal() {
            note("connecting in 5 s: Ctrl-C gives up");
            if tokio::time::timeout(SECOND_THOUGHTS, &mut stop)
                .await
                .is_ok()
            {
                return Ok(());
            }
        }
    }
    let (mut line, mut printer) = (
        args.line.open_to_listen().await?,
        Printer::new(args.view, output),
    );
    printer.open_pcap()?;
    note(format_args!("listening to {}", args.line));
    let (mut sniffer, mut outage) = (Sniffer::new(line.timing()), None);
    let listen = async {
        loop {
            let decoded = match line.receive().await {
                LineEvent::Frame(frame) => Decoded::Frame(frame),
                LineEvent::Damaged(bytes) => Decoded::Damaged(bytes),
                other => {
                    match other {
                        LineEvent::Down(reason) => {
                            note(format_args!("the line is down: {}", outage.insert(reason)))
                        }
                        LineEvent::Up => {
                            outage = None;
                            note("the line is up");
                        }
                        LineEvent::Missed(reason) => note(reason),
                        _ => {}
                    }
                    continue;
                }
            };
            if let Some(captured) =
                sniffer.push(decoded, line.stamp().unwrap_or_else(SystemTime::now))
            {
                printer.frame(&captured)?;
                printer.flush()?;
            }
        }
    };
    tokio::select! {
        () = stop => {}
        () = tokio::time::sleep(args.seconds.unwrap_or(Duration::MAX)) => {}
        failed = listen => return failed,
    }
    if let Some(reason) = outage.filter(|_| printer.good_frames() == 0) {
        anyhow::bail!("no frames, since the line is down: {reason}");
    } else if printer.good_frames() == 0 {
        let noise = sniffer.noise_bytes();
        note(format_args!(
            "no frames, and {noise} bytes that were none: check the baud rate, and that A and B are not swapped"
        ));
    }
    printer.finish()
}
