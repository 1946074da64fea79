//! Tells what a browser sends from what a bench or its device server does.
//!
//! Any web page can make a browser on this computer post bytes of its choice to a loopback port.
//! The decoder skips what lies between frames, so it would obey those in a request. But the page
//! cannot choose how the request begins, and that always comes before any frame's opening flag.

use crate::octet::FLAG;

const METHODS: [&str; 9] = [
    "GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "TRACE", "PATCH", "PRI",
];
/// The "magic cookie" of WebRTC's STUN, which comes after four bytes, or six with a length.
const STUN_COOKIE: &[u8] = &[0x21, 0x12, 0xa4, 0x42];

/// Whether a connection that begins with `start` is HTTP, TLS or STUN. `is_cut` if no more of it
/// will be looked at.
pub(super) fn is_browser(start: &[u8], is_cut: bool) -> bool {
    if start.first() == Some(&FLAG) {
        return false;
    }
    let is_tls = matches!(start, [0x16, 0x03, 0..=4, ..]);
    let is_stun = [4..8, 6..10]
        .into_iter()
        .any(|place| start.get(place) == Some(STUN_COOKIE));
    is_tls || is_stun || is_http(start.trim_ascii_start(), is_cut)
}

fn is_http(start: &[u8], is_cut: bool) -> bool {
    let first_line = start
        .split(|byte| *byte == b'\n')
        .next()
        .unwrap_or_default();
    let text = String::from_utf8_lossy(first_line);
    let Some((method, rest)) = text.split_once(' ') else {
        return false;
    };
    if !method
        .bytes()
        .all(|byte| byte.is_ascii_graphic() && byte != FLAG)
    {
        return false;
    }
    if METHODS.contains(&method) || rest.contains(" HTTP/") {
        return true;
    }
    // A banner such as "Port /dev/ttyS0" begins alike, but its line ends before the first frame.
    let target = rest.split(' ').next().unwrap_or_default();
    let has_url = target.starts_with('/') || target.contains("://");
    let never_ends = is_cut && first_line.len() == start.len();
    has_url && (first_line.contains(&FLAG) || never_ends)
}
