//! What a peer sends before its first frame, which often tells why none follows.

use super::browser::is_browser;
use std::io::{self, ErrorKind};

/// How each end of a keyed line begins.
pub(super) const KEYED: &[u8] = b"bitbus key 1\n";
const LONGEST: usize = 200;

#[derive(Default)]
pub(super) struct Greeting(Vec<u8>);

impl Greeting {
    pub fn hear(&mut self, bytes: &[u8]) {
        self.0.extend(bytes.iter().take(LONGEST - self.0.len()));
    }

    /// IAC, and then WILL or DO for binary, echo, no go-aheads or the serial port.
    pub fn is_telnet(&self) -> bool {
        matches!(self.0[..], [0xff, 0xfb | 0xfd, 0 | 1 | 3 | 44, ..])
    }

    /// For a line that expects bare frames.
    pub fn check(&self) -> io::Result<()> {
        let mismatch = if self.is_telnet() {
            "the other end speaks telnet, which damages frames: write rfc2217:// for tcp://, or set the device server to raw TCP"
        } else if self.0.starts_with(KEYED) {
            "the other end has a key, and this one has none: add ?key=FILE"
        } else if is_browser(&self.0, self.0.len() == LONGEST) {
            "the other end speaks HTTP or TLS, as a browser does: this port is a line, and the page is at the master's [http] address"
        } else {
            return Ok(());
        };
        Err(io::Error::new(ErrorKind::InvalidData, mismatch))
    }

    /// Its words, if it is words.
    pub fn text(&self) -> Option<String> {
        let words: Vec<_> = str::from_utf8(&self.0)
            .ok()?
            .split_ascii_whitespace()
            .collect();
        let text = words.join(" ");
        (text.len() >= 4 && text.bytes().all(|it| (b' '..b'~').contains(&it))).then_some(text)
    }

    /// The error that ended the connection, in the peer's own words if it had any.
    pub fn explain(&self, error: io::Error) -> io::Error {
        let hung_up = |text| io::Error::new(ErrorKind::UnexpectedEof, text);
        match (self.text(), error.kind()) {
            (_, ErrorKind::InvalidData) => error,
            (Some(text), _) => hung_up(format!("the other end hung up, saying {text:?}")),
            (_, ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe) => {
                hung_up("the other end hung up".to_owned())
            }
            _ => error,
        }
    }
}
