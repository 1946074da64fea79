use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

/// Two ptys joined like a serial cable, behind symbolic links. Dropping it unplugs both.
pub struct Cable {
    plugged_in: Arc<AtomicBool>,
    carrier: Option<JoinHandle<()>>,
}

fn pty(link: &Path) -> (File, OwnedFd) {
    let near = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&near).and_then(|()| unlockpt(&near)).unwrap();
    rustix::fs::fcntl_setfl(&near, OFlags::NONBLOCK).unwrap();
    let device = ptsname(&near, Vec::new()).unwrap().into_string().unwrap();
    // Held open and raw, so that the pty neither hangs up nor echoes between its users.
    let far = rustix::fs::open(
        &device,
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )
    .unwrap();
    let mut settings = tcgetattr(&far).unwrap();
    settings.make_raw();
    tcsetattr(&far, OptionalActions::Now, &settings).unwrap();
    let _ = std::fs::remove_file(link);
    std::os::unix::fs::symlink(device, link).unwrap();
    (near.into(), far)
}

impl Cable {
    /// With `bad_adapters`, each end hears itself, and its driver adds noise as it turns round.
    pub fn new(ends: [&Path; 2], bad_adapters: bool) -> Self {
        let (ptys, links, plugged_in) = (
            ends.map(pty),
            ends.map(Path::to_owned),
            Arc::new(AtomicBool::new(true)),
        );
        let running = plugged_in.clone();
        let carrier = std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while running.load(Ordering::Relaxed) {
                let mut waiting =
                    [&ptys[0].0, &ptys[1].0].map(|near| PollFd::new(near, PollFlags::IN));
                let _ = poll(
                    &mut waiting,
                    Some(&Timespec {
                        tv_sec: 0,
                        tv_nsec: 10_000_000,
                    }),
                );
                for (mut from, mut to) in [(&ptys[0].0, &ptys[1].0), (&ptys[1].0, &ptys[0].0)] {
                    let Ok(count) = from.read(&mut buffer) else {
                        continue;
                    };
                    let noise: &[u8] =
                        if bad_adapters && buffer[..count].ends_with(&[0x7e]) && count > 1 {
                            &[0x00]
                        } else {
                            &[]
                        };
                    let signal = [&buffer[..count], noise].concat();
                    if bad_adapters {
                        let _ = from.write_all(&signal);
                    }
                    // Like a wire, it drops what nobody reads.
                    let _ = to.write_all(&signal);
                }
            }
            // As udev does. The pty's number may go to another test at once.
            links
                .iter()
                .for_each(|link| drop(std::fs::remove_file(link)));
        });
        Self {
            plugged_in,
            carrier: Some(carrier),
        }
    }
}

impl Drop for Cable {
    fn drop(&mut self) {
        self.plugged_in.store(false, Ordering::Relaxed);
        let _ = self.carrier.take().map(JoinHandle::join);
    }
}
