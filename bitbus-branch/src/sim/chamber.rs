use super::battery::Battery;
use crate::helpers::lock;
use std::io;
use std::sync::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

const TEMPERATURE: u8 = 100;
const SET_POINT: u8 = 200;

pub(super) async fn serve(
    battery: &Mutex<Battery>,
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
) -> io::Result<()> {
    loop {
        let mut header = [0; 7];
        stream.read_exact(&mut header).await?;
        let mut request = vec![
            0;
            u16::from_be_bytes([header[4], header[5]])
                .saturating_sub(1)
                .into()
        ];
        stream.read_exact(&mut request).await?;
        let answer = obey(&mut lock(battery), &request);
        header[4..6].copy_from_slice(&(answer.len() as u16 + 1).to_be_bytes());
        stream.write_all(&[&header[..], &answer].concat()).await?;
    }
}

fn obey(battery: &mut Battery, request: &[u8]) -> Vec<u8> {
    battery.advance();
    let tenths = |function: u8, celsius: f64| {
        [
            [function, 2],
            ((celsius * 10.0).round() as i16).to_be_bytes(),
        ]
        .concat()
    };
    match *request {
        [4, 0, TEMPERATURE, 0, 1] => tenths(4, battery.celsius),
        [3, 0, SET_POINT, 0, 1] => tenths(3, battery.chamber_celsius),
        [6, 0, SET_POINT, high, low] => match i16::from_be_bytes([high, low]) {
            tenths @ -400..=1000 => {
                battery.chamber_celsius = f64::from(tenths) / 10.0;
                request.to_vec()
            }
            _ => vec![0x86, 3],
        },
        [function @ (1..=4 | 6), ..] => vec![0x80 | function, 2],
        _ => vec![0x80 | request.first().unwrap_or(&0), 1],
    }
}
