//! The simulated power supply, which speaks SCPI.

use super::battery::Battery;
use crate::helpers::lock;
use std::io;
use std::ops::RangeInclusive;
use std::sync::Mutex;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::time::Instant;

const MAX_LINE: u64 = 1024;
const MAX_ERRORS: usize = 16;
/// The bit PROT of the questionable status register.
const PROTECTED: u16 = 1 << 11;

const NO_ERROR: &str = "+0,\"No error\"";
const UNDEFINED_HEADER: &str = "-113,\"Undefined header\"";
const OUT_OF_RANGE: &str = "-222,\"Data out of range\"";

pub(super) async fn serve(
    battery: &Mutex<Battery>,
    stream: impl AsyncRead + AsyncWrite + Unpin,
) -> io::Result<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        let mut limited = (&mut stream).take(MAX_LINE);
        limited.read_until(b'\n', &mut line).await?;
        if line.is_empty() {
            return Ok(());
        }
        let answers = obey_line(&mut lock(battery), &line);
        if !answers.is_empty() {
            let answer = answers.join(";") + "\n";
            stream.write_all(answer.as_bytes()).await?;
        }
    }
}

/// Returns the answers to the line's questions. As in SCPI, a mistake has no answer, and is queued
/// as an error.
fn obey_line(battery: &mut Battery, line: &[u8]) -> Vec<String> {
    let mut answers = Vec::new();
    for command in String::from_utf8_lossy(line).to_uppercase().split(';') {
        battery.advance();
        battery.watchdog.fed = Instant::now();

        let command = command.trim();
        let (header, argument) = command.split_once(' ').unwrap_or((command, ""));
        let header = header.trim_start_matches(':');
        if let Some(answer) = answer(battery, header) {
            answers.push(answer);
        } else if let Err(error) = set(battery, header, argument.trim()) {
            battery.errors.truncate(MAX_ERRORS - 1);
            battery.errors.push_back(error);
        }
    }
    answers
}

/// `None` if `header` is no question that it knows.
fn answer(battery: &mut Battery, header: &str) -> Option<String> {
    let answer = match header {
        "*IDN?" => "bitbus,simulated supply,0,1".to_owned(),
        "MEAS:VOLT?" => format!("{:+.5E}", battery.volts()),
        "MEAS:CURR?" => format!("{:+.5E}", battery.amps()),
        "VOLT?" => format!("{:.3}", battery.voltage_limit),
        "CURR?" => format!("{:.3}", battery.current_limit),
        "OUTP?" => u8::from(battery.is_output_on).to_string(),
        "OUTP:PROT:WDOG?" => u8::from(battery.watchdog.is_enabled).to_string(),
        "OUTP:PROT:WDOG:DEL?" => battery.watchdog.delay.as_secs().to_string(),
        "STAT:QUES:COND?" if battery.watchdog.has_tripped => PROTECTED.to_string(),
        "STAT:QUES:COND?" => "0".to_owned(),
        "SYST:ERR?" => battery.errors.pop_front().unwrap_or(NO_ERROR).to_owned(),
        _ => return None,
    };
    Some(answer)
}

fn set(battery: &mut Battery, header: &str, argument: &str) -> Result<(), &'static str> {
    match header {
        "" => {}
        "VOLT" => battery.voltage_limit = number(argument, 0.0..=30.0)?,
        "CURR" => battery.current_limit = number(argument, 0.0..=20.0)?,
        "OUTP" => battery.is_output_on = switch(argument)?,
        "OUTP:PROT:WDOG" => battery.watchdog.is_enabled = switch(argument)?,
        "OUTP:PROT:WDOG:DEL" => {
            let seconds = number(argument, 1.0..=3600.0)?;
            battery.watchdog.delay = Duration::from_secs_f64(seconds.round());
        }
        "OUTP:PROT:CLE" => battery.watchdog.has_tripped = false,
        _ => return Err(UNDEFINED_HEADER),
    }
    Ok(())
}

fn number(argument: &str, range: RangeInclusive<f64>) -> Result<f64, &'static str> {
    match argument.parse() {
        Ok(number) if range.contains(&number) => Ok(number),
        _ => Err(OUT_OF_RANGE),
    }
}

fn switch(argument: &str) -> Result<bool, &'static str> {
    match argument {
        "0" | "OFF" => Ok(false),
        "1" | "ON" => Ok(true),
        _ => Err(OUT_OF_RANGE),
    }
}
