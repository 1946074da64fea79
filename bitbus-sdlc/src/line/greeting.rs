//! What a peer sends before its first frame, which often tells why none follows.

use super::browser::is_browser;
use std::io::{self, ErrorKind};

/// How each end of a keyed line begins.
pub(super) const KEYED: &[u8] = b"bitbus key 1\n";
const MAX_BYTES: usize = 200;
/// Fewer characters are more likely noise than a reason.
const MIN_TEXT: usize = 4;

/// The first bytes that a peer has sent.
#[derive(Default)]
pub(super) struct Greeting(Vec<u8>);

impl Greeting {
    pub fn hear(&mut self, bytes: &[u8]) {
        let room = MAX_BYTES - self.0.len();
        self.0.extend(bytes.iter().take(room));
    }

    /// IAC, and then WILL or DO for binary, echo, no go-aheads or the serial port.
    fn is_telnet(&self) -> bool {
        matches!(self.0[..], [0xff, 0xfb | 0xfd, 0 | 1 | 3 | 44, ..])
    }

    /// Fails if the peer speaks something other than bare frames.
    pub fn check(&self) -> io::Result<()> {
        let is_full = self.0.len() == MAX_BYTES;
        let mismatch = if self.is_telnet() {
            "the other end speaks telnet, which damages frames: write rfc2217:// for tcp://, or set the device server to raw TCP"
        } else if self.0.starts_with(KEYED) {
            "the other end has a key, and this one has none: add ?key=FILE"
        } else if is_browser(&self.0, is_full) {
            "the other end speaks HTTP or TLS, as a browser does: this port is a line, and the page is at the master's [http] address"
        } else {
            return Ok(());
        };
        Err(io::Error::new(ErrorKind::InvalidData, mismatch))
    }

    /// The greeting on one line, if it is readable text.
    pub fn text(&self) -> Option<String> {
        let sent = str::from_utf8(&self.0).ok()?;
        let words: Vec<_> = sent.split_ascii_whitespace().collect();
        let text = words.join(" ");
        // `~` is left out, since it is a frame's flag.
        let is_printable = text.bytes().all(|byte| (b' '..b'~').contains(&byte));
        (text.len() >= MIN_TEXT && is_printable).then_some(text)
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
