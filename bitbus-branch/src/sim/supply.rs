use super::battery::Battery;
use crate::helpers::lock;
use std::io;
use std::sync::Mutex;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::time::Instant;

const MAX_LINE: u64 = 1024;
const MAX_ERRORS: usize = 16;
/// The bit PROT of the questionable status register.
const PROTECTED: u16 = 1 << 11;

pub(super) async fn serve(
    battery: &Mutex<Battery>,
    stream: impl AsyncRead + AsyncWrite + Unpin,
) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        if (&mut stream)
            .take(MAX_LINE)
            .read_until(b'\n', &mut line)
            .await?
            == 0
        {
            return Ok(());
        }
        let line = String::from_utf8_lossy(&line).to_uppercase();
        let answers: Vec<_> = line
            .split(';')
            .filter_map(|it| obey(&mut lock(battery), it.trim()))
            .collect();
        if !answers.is_empty() {
            stream
                .write_all(format!("{}\n", answers.join(";")).as_bytes())
                .await?;
        }
    }
}

/// As in SCPI, a mistake has no answer, and is queued as an error.
fn obey(battery: &mut Battery, command: &str) -> Option<String> {
    battery.advance();
    battery.watchdog.fed = Instant::now();
    let (header, argument) = command
        .split_once(' ')
        .map_or((command, ""), |it| (it.0, it.1.trim()));
    let number = |most: f64| argument.parse().ok().filter(|it| (0.0..=most).contains(it));
    let state = match argument {
        "0" | "OFF" => Some(false),
        "1" | "ON" => Some(true),
        _ => None,
    };
    let done = match header.trim_start_matches(':') {
        "" => Some(()),
        "*IDN?" => return Some("bitbus,simulated supply,0,1".to_owned()),
        "MEAS:VOLT?" => return Some(format!("{:+.5E}", battery.volts())),
        "MEAS:CURR?" => return Some(format!("{:+.5E}", battery.amps())),
        "VOLT?" => return Some(format!("{:.3}", battery.voltage_limit)),
        "CURR?" => return Some(format!("{:.3}", battery.current_limit)),
        "OUTP?" => return Some(u8::from(battery.is_output_on).to_string()),
        "OUTP:PROT:WDOG?" => return Some(u8::from(battery.watchdog.is_enabled).to_string()),
        "OUTP:PROT:WDOG:DEL?" => return Some(battery.watchdog.delay.as_secs().to_string()),
        "STAT:QUES:COND?" => {
            let status = if battery.watchdog.has_tripped {
                PROTECTED
            } else {
                0
            };
            return Some(status.to_string());
        }
        "SYST:ERR?" => {
            return Some(
                battery
                    .errors
                    .pop_front()
                    .unwrap_or("+0,\"No error\"")
                    .to_owned(),
            );
        }
        "VOLT" => number(30.0).map(|volts| battery.voltage_limit = volts),
        "CURR" => number(20.0).map(|amps| battery.current_limit = amps),
        "OUTP" => state.map(|is_on| battery.is_output_on = is_on),
        "OUTP:PROT:WDOG" => state.map(|is_on| battery.watchdog.is_enabled = is_on),
        "OUTP:PROT:WDOG:DEL" => match number(3600.0) {
            Some(seconds) if seconds >= 1.0 => {
                battery.watchdog.delay = Duration::from_secs_f64(seconds.round());
                Some(())
            }
            _ => None,
        },
        "OUTP:PROT:CLE" => {
            battery.watchdog.has_tripped = false;
            Some(())
        }
        _ => return complain(battery, "-113,\"Undefined header\""),
    };
    done.map_or_else(
        || complain(battery, "-222,\"Data out of range\""),
        |()| None,
    )
}

fn complain(battery: &mut Battery, error: &'static str) -> Option<String> {
    battery.errors.truncate(MAX_ERRORS - 1);
    battery.errors.push_back(error);
    None
}
