//! Finds a file's writers on Linux, by asking for a lease on it.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;

/// Whether other computers may write there, unseen by this one's kernel.
pub fn is_on_a_network(file: impl AsFd) -> bool {
    // NFS, SMB, CIFS, SMB2, 9P, Ceph, FUSE and VirtualBox's shares, by their magic numbers.
    const SHARED: [u32; 8] = [
        0x6969,
        0x517b,
        0xff53_4d42,
        0xfe53_4d42,
        0x0102_1997,
        0x00c3_6400,
        0x6573_5546,
        0x786f_4256,
    ];
    rustix::fs::fstatfs(file).is_ok_and(|system| SHARED.contains(&(system.f_type as u32)))
}

/// Whether any process has `file` open for writing or mapped so, or `None` if that cannot be seen.
///
/// The kernel grants a read lease exactly when there is no writer. It is given back at once, so a
/// program that opens the file just then waits for microseconds, or is told to try again.
pub fn is_open_for_writing(file: Option<&File>, _path: &Path) -> Option<bool> {
    const F_SETSIG: libc::c_int = 10;
    let file = file?;
    if is_on_a_network(file) {
        return None;
    }
    // Such a program's open is signalled to us. SIGIO would end the process; SIGURG is ignored.
    control(file, F_SETSIG, libc::SIGURG).ok()?;
    match control(file, libc::F_SETLEASE, libc::F_RDLCK) {
        Ok(()) => {
            control(file, libc::F_SETLEASE, libc::F_UNLCK).ok()?;
            Some(false)
        }
        Err(error) if error.kind() == ErrorKind::WouldBlock => Some(true),
        Err(_) => None,
    }
}

/// Whether the kernel would say, which it does only to the file's owner and to holders of
/// `CAP_LEASE`. Giving back a lease that was never taken finds out, and no writer can notice it.
pub fn can_see_writers(file: &File) -> bool {
    let answer = control(file, libc::F_SETLEASE, libc::F_UNLCK);
    let is_refused = answer.is_err_and(|error| error.kind() != ErrorKind::WouldBlock);
    !is_refused && !is_on_a_network(file)
}

#[allow(unsafe_code, reason = "no safe wrapper offers leases")]
fn control(file: &File, command: libc::c_int, argument: libc::c_int) -> io::Result<()> {
    // SAFETY: the descriptor is open, and the commands above take an integer and touch no memory.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
