//! A listening line that a browser is sent to.

use crate::listen;
use bitbus_sdlc::line::{Line, LineEvent, Role};
use bitbus_sdlc::{Address, Frame, FrameKind, octet};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Whether a frame that follows `opening` counts. If not, the connection has been closed.
async fn is_obeyed(role: Role, opening: &[u8], segment: usize) -> bool {
    let (mut line, place) = listen("", role).await;
    let mut bytes = opening.to_owned();
    octet::encode(&Frame::bare(27, FrameKind::Ua), &mut bytes);
    let client = async {
        let mut stream = TcpStream::connect(place).await.unwrap();
        stream.set_nodelay(true).unwrap();
        for piece in bytes.chunks(segment) {
            let _ = stream.write_all(piece).await;
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
        let _ = stream.read_to_end(&mut Vec::new()).await;
    };
    tokio::select! {
        biased;
        _ = async { while !matches!(line.receive().await, LineEvent::Frame(_)) {} } => true,
        _ = client => false,
    }
}

#[tokio::test]
async fn no_frame_in_a_web_request_counts_but_one_after_noise_from_a_device_server_does() {
    let long_url = format!("REPORT /{} HTTP/1.1\r\n\r\n", "a".repeat(220));
    let web: [&[u8]; 10] = [
        b"POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: text/plain\r\n\r\n",
        b"GET /?",
        b"GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n",
        b"m-search * HTTP/1.1\r\n\r\n",
        b"PROPFIND /",
        b"\r\nLINK http://localhost/",
        b"CONNECT localhost:1 HTTP/1.1\r\n\r\n",
        long_url.as_bytes(),
        b"\x16\x03\x01\x02\x00\x01",
        b"\x00\x03\x00\x40\x21\x12\xa4\x42",
    ];
    let noise: [&[u8]; 6] = [
        b"",
        b"\x00\xff\x13 /\xfe",
        b"\r\nser2net port 4001 device /dev/ttyS0 [115200 N81]\r\n",
        b"Port /dev/ttyS0\r\n",
        b"CONNECT 9600\r\n",
        b"NPort 5150 ",
    ];
    for role in [Role::Master, Role::Station(Address::new(27).unwrap())] {
        for segment in [1, 4096] {
            for opening in web {
                assert!(
                    !is_obeyed(role, opening, segment).await,
                    "{}",
                    opening.escape_ascii()
                );
            }
            for opening in noise {
                assert!(
                    is_obeyed(role, opening, segment).await,
                    "{}",
                    opening.escape_ascii()
                );
            }
        }
    }
}
