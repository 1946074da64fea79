//! Writers where there are no leases. Windows tells of them by its sharing modes, and macOS not at
//! all.

use std::fs::File;
use std::path::Path;

pub fn is_on_a_network<T>(_file: T) -> bool {
    false
}

/// Whether any process has the file open for writing, or `None` if that cannot be seen.
///
/// A program that opens it for writing at just that moment is refused.
#[cfg(windows)]
pub fn is_open_for_writing(_file: Option<&File>, path: &Path) -> Option<bool> {
    use std::os::windows::fs::OpenOptionsExt;
    const SHARE_READ_AND_DELETE: u32 = 1 | 4;
    const SHARING_VIOLATION: i32 = 32;
    match File::options()
        .read(true)
        .share_mode(SHARE_READ_AND_DELETE)
        .open(path)
    {
        Ok(_) => Some(false),
        Err(error) => (error.raw_os_error() == Some(SHARING_VIOLATION)).then_some(true),
    }
}

#[cfg(not(windows))]
pub fn is_open_for_writing(_file: Option<&File>, _path: &Path) -> Option<bool> {
    None
}

pub fn can_see_writers(_file: &File) -> bool {
    cfg!(windows)
}
