//! Two ptys joined by a half-duplex wire that takes the time of a real one.

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use std::fs::File;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

/// As from a UART's FIFO.
const BYTES_AT_ONCE: usize = 16;

/// Returns the URLs of the two ends. The wire lasts until both have been opened and closed.
pub fn cable(baud: u32) -> [String; 2] {
    let ptys = [(); 2].map(|()| {
        let near = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        grantpt(&near).and_then(|()| unlockpt(&near)).unwrap();
        let device = ptsname(&near, Vec::new()).unwrap().into_string().unwrap();
        let far = rustix::fs::open(&device, OFlags::RDWR | OFlags::NOCTTY, Mode::empty()).unwrap();
        (File::from(near), device, far)
    });
    let urls = ptys
        .each_ref()
        .map(|(_, device, _)| format!("serial:{device}?baud={baud}"));
    let [(left, _, left_held), (right, _, right_held)] = ptys;
    std::thread::spawn(move || {
        // Held open until the first byte, so that the ptys do not hang up before their users come.
        let mut held = Some((left_held, right_held));
        let mut buffer = [0; 4096];
        loop {
            let mut waiting = [&left, &right].map(|near| PollFd::new(near, PollFlags::IN));
            poll(&mut waiting, None).unwrap();
            let (mut from, mut to) = if waiting[0].revents().is_empty() {
                (&right, &left)
            } else {
                (&left, &right)
            };
            let Ok(count @ 1..) = from.read(&mut buffer) else {
                return;
            };
            drop(held.take());
            let mut due = Instant::now();
            for piece in buffer[..count].chunks(BYTES_AT_ONCE) {
                due += Duration::from_secs(10 * piece.len() as u64) / baud;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                let _ = to.write_all(piece);
            }
        }
    });
    urls
}
