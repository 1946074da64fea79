//! What differs between Unix and Windows for files. All of it blocks.

use std::fs::File;
use std::io;
use std::path::Path;

/// A file's device and inode, which tell it from another that has had its name.
pub type Identity = (u64, u64);

/// The identity of an open file.
///
/// # Errors
///
/// If the system cannot give its metadata.
pub fn identity_of(file: &File) -> io::Result<Identity> {
    use cap_fs_ext::MetadataExt;
    let metadata = cap_std::fs::Metadata::from_file(file)?;
    Ok((metadata.dev(), metadata.ino()))
}

/// The identity of the file at `path`. On Unix it is not opened, since closing it would end SQLite's
/// locks on it.
///
/// # Errors
///
/// If there is no such file, or its folder may not be searched.
pub fn identity(path: &Path) -> io::Result<Identity> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        let metadata = path.metadata()?;
        Ok((metadata.dev(), metadata.ino()))
    }
    #[cfg(windows)]
    {
        use std::os::windows::fs::OpenOptionsExt;
        // With no access, it is in nobody's way.
        identity_of(&File::options().access_mode(0).open(path)?)
    }
}

/// Makes a folder's names outlast a power cut. Windows has no such call, and journals them itself.
///
/// # Errors
///
/// If the folder cannot be opened, or its disk fails.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(windows) {
        Ok(())
    } else {
        File::open(folder)?.sync_all()
    }
}

/// A disk's room for this user.
pub struct Space {
    /// The bytes that this user may still take.
    pub free_bytes: u64,
    /// The disk's size.
    pub total_bytes: u64,
    /// The files that may still be made, and those that there is room for in all, where the file
    /// system limits their number.
    pub files: Option<(u64, u64)>,
}

/// The room on the disk that holds `path`. `None` also where no size is reported, as on some network
/// and FUSE file systems.
pub fn space(path: &Path) -> Option<Space> {
    #[cfg(unix)]
    let space = rustix::fs::statvfs(path).ok().map(|disk| Space {
        free_bytes: disk.f_bavail.saturating_mul(disk.f_frsize),
        total_bytes: disk.f_blocks.saturating_mul(disk.f_frsize),
        files: (disk.f_files > 0).then_some((disk.f_favail, disk.f_files)),
    });
    #[cfg(windows)]
    let space = fs4::statvfs(path).ok().map(|disk| Space {
        free_bytes: disk.available_space(),
        total_bytes: disk.total_space(),
        files: None,
    });
    space.filter(|space| space.total_bytes > 0)
}

/// This computer's name.
pub fn host_name() -> String {
    #[cfg(unix)]
    return rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .into_owned();
    #[cfg(windows)]
    return std::env::var("COMPUTERNAME").unwrap_or_default();
}

/// Checks that this user can make files in a folder that exists. Windows tells only by trying.
///
/// # Errors
///
/// With the system's reason, if not.
pub fn check_writable(folder: &Path) -> io::Result<()> {
    #[cfg(unix)]
    return Ok(rustix::fs::access(folder, rustix::fs::Access::WRITE_OK)?);
    #[cfg(windows)]
    return temporary_file(&folder.join(".bitbus-probe")).map(drop);
}

/// Whether it is a program that this user can run. Windows adds `.exe` by itself.
pub fn can_run(path: &Path) -> bool {
    #[cfg(unix)]
    return path.is_file() && rustix::fs::access(path, rustix::fs::Access::EXEC_OK).is_ok();
    #[cfg(windows)]
    return path.is_file() || path.with_extension("exe").is_file();
}

/// A temporary file that goes when it is closed, or with the process. Its name begins with `path`.
///
/// # Errors
///
/// If it cannot be created there.
pub fn temporary_file(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(true);
    #[cfg(unix)]
    {
        let file = options.open(path)?;
        std::fs::remove_file(path)?;
        Ok(file)
    }
    #[cfg(windows)]
    {
        use std::os::windows::fs::OpenOptionsExt;
        use std::sync::atomic::{AtomicU64, Ordering};
        const DELETE_ON_CLOSE: u32 = 0x0400_0000;
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let ending = format!(
            "{}-{}",
            std::process::id(),
            COUNT.fetch_add(1, Ordering::Relaxed)
        );
        options
            .custom_flags(DELETE_ON_CLOSE)
            .open(path.with_extension(ending))
    }
}

/// Reads at an offset. Only on Unix does the file's position stay.
///
/// # Errors
///
/// If the disk fails, or `file` is not open for reading.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, buffer, offset);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
}
