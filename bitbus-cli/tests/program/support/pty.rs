//! A serial cable made of two pseudo-terminals.

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

/// The byte with which a frame ends.
const FLAG: u8 = 0x7e;
/// How soon the cable's thread notices that it is unplugged.
const POLL_TIMEOUT: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 10_000_000,
};

/// Opens a terminal without becoming its controlling process.
pub fn open_terminal(path: &Path) -> File {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    rustix::fs::open(path, flags, Mode::empty()).unwrap().into()
}

/// A pty whose device has a symbolic link, as udev gives an adapter.
struct Port {
    /// The side that the cable reads and writes.
    wire: File,
    /// Held open and raw, so that the pty neither hangs up nor echoes between its users.
    _device: File,
    link: PathBuf,
}

impl Port {
    fn new(link: &Path) -> Self {
        let wire = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&wire).unwrap();
        unlockpt(&wire).unwrap();
        rustix::fs::fcntl_setfl(&wire, OFlags::NONBLOCK).unwrap();

        let name = ptsname(&wire, Vec::new()).unwrap().into_string().unwrap();
        let device = open_terminal(name.as_ref());
        let mut settings = tcgetattr(&device).unwrap();
        settings.make_raw();
        tcsetattr(&device, OptionalActions::Now, &settings).unwrap();

        let _ = std::fs::remove_file(link);
        std::os::unix::fs::symlink(name, link).unwrap();
        Self {
            wire: wire.into(),
            _device: device,
            link: link.to_owned(),
        }
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // As udev does. The pty's number may go to another test at once.
        let _ = std::fs::remove_file(&self.link);
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Adapters {
    Good,
    /// Each hears itself, and its driver adds noise as it turns round.
    Bad,
}

/// Two ptys joined like a serial cable, behind symbolic links. Dropping it unplugs both.
pub struct Cable {
    is_plugged_in: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Cable {
    pub fn new(links: [&Path; 2]) -> Self {
        Self::plug_in(links, Adapters::Good)
    }

    /// Each end hears itself, and adds noise after each frame.
    pub fn with_bad_adapters(links: [&Path; 2]) -> Self {
        Self::plug_in(links, Adapters::Bad)
    }

    fn plug_in(links: [&Path; 2], adapters: Adapters) -> Self {
        let [left, right] = links.map(Port::new);
        let is_plugged_in = Arc::new(AtomicBool::new(true));
        let is_running = is_plugged_in.clone();
        let thread = std::thread::spawn(move || {
            while is_running.load(Ordering::Relaxed) {
                let mut waiting =
                    [&left, &right].map(|port| PollFd::new(&port.wire, PollFlags::IN));
                let _ = poll(&mut waiting, Some(&POLL_TIMEOUT));
                carry(&left.wire, &right.wire, adapters);
                carry(&right.wire, &left.wire, adapters);
            }
        });
        Self {
            is_plugged_in,
            thread: Some(thread),
        }
    }
}

fn carry(mut from: &File, mut to: &File, adapters: Adapters) {
    let mut buffer = [0; 4096];
    let Ok(count) = from.read(&mut buffer) else {
        return;
    };
    let mut signal = buffer[..count].to_vec();
    if adapters == Adapters::Bad {
        if count > 1 && signal.ends_with(&[FLAG]) {
            signal.push(0x00);
        }
        let _ = from.write_all(&signal);
    }
    // Like a wire, it drops what nobody reads.
    let _ = to.write_all(&signal);
}

impl Drop for Cable {
    fn drop(&mut self) {
        self.is_plugged_in.store(false, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
