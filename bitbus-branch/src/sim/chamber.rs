//! The simulated climate chamber, which speaks Modbus TCP.

use super::battery::Battery;
use crate::helpers::lock;
use std::io;
use std::sync::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The low bytes of its two registers' addresses.
const TEMPERATURE: u8 = 100;
const SET_POINT: u8 = 200;
/// In tenths of a degree.
const SET_POINTS: std::ops::RangeInclusive<i16> = -400..=1000;

const READ_HOLDING: u8 = 3;
const READ_INPUT: u8 = 4;
const WRITE_HOLDING: u8 = 6;
const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;

pub(super) async fn serve(
    battery: &Mutex<Battery>,
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
) -> io::Result<()> {
    loop {
        // The transaction, the protocol, the length and the unit. The length counts the unit.
        let mut header = [0; 7];
        stream.read_exact(&mut header).await?;
        let length = u16::from_be_bytes([header[4], header[5]]);
        let mut request = vec![0; length.saturating_sub(1).into()];
        stream.read_exact(&mut request).await?;

        let answer = obey(&mut lock(battery), &request);
        let length = answer.len() as u16 + 1;
        header[4..6].copy_from_slice(&length.to_be_bytes());
        stream.write_all(&[&header[..], &answer].concat()).await?;
    }
}

/// Both the request and the answer are a function code and its data.
fn obey(battery: &mut Battery, request: &[u8]) -> Vec<u8> {
    battery.advance();
    let function = request.first().copied().unwrap_or(0);
    let exception = |code: u8| vec![0x80 | function, code];
    let reading = |celsius: f64| {
        let [high, low] = ((celsius * 10.0).round() as i16).to_be_bytes();
        vec![function, 2, high, low]
    };

    match *request {
        [READ_INPUT, 0, TEMPERATURE, 0, 1] => reading(battery.celsius),
        [READ_HOLDING, 0, SET_POINT, 0, 1] => reading(battery.chamber_celsius),
        [WRITE_HOLDING, 0, SET_POINT, high, low] => {
            let tenths = i16::from_be_bytes([high, low]);
            if !SET_POINTS.contains(&tenths) {
                return exception(ILLEGAL_VALUE);
            }
            battery.chamber_celsius = f64::from(tenths) / 10.0;
            request.to_vec()
        }
        [1..=READ_INPUT | WRITE_HOLDING, ..] => exception(ILLEGAL_ADDRESS),
        _ => exception(ILLEGAL_FUNCTION),
    }
}
