//! `bitbus ports`: this computer's serial ports. It opens none, since that can reset an instrument.

use crate::output::text::{List, Text};
use crate::output::{Output, note};
use bitbus::printable;
use serde::Serialize;
use std::fmt::{self, Write};
use std::path::{Path, PathBuf};

#[derive(Serialize)]
struct Port {
    /// By its lasting name, if it has one.
    url: String,
    device: String,
    /// The same for an adapter with no serial number: it names the socket that it is plugged into.
    by_socket: Option<String>,
    driver: Option<String>,
}

/// The link in `folder` that leads to `device`.
fn link_to(device: &Path, folder: &str) -> Option<String> {
    let links = Path::new(folder)
        .read_dir()
        .ok()?
        .flatten()
        .map(|entry| entry.path());
    let leading = links.filter(|link| link.canonicalize().is_ok_and(|it| it == device));
    leading.min().map(|link| link.display().to_string())
}

fn devices() -> std::io::Result<Vec<PathBuf>> {
    if cfg!(not(target_os = "linux")) {
        return serial2::SerialPort::available_ports();
    }
    // A terminal with no device is virtual, and a UART of type 0 is not fitted.
    let is_fitted = |tty: &PathBuf| {
        tty.join("device").exists() && !std::fs::read(tty.join("type")).is_ok_and(|it| it == b"0\n")
    };
    let ttys = Path::new("/sys/class/tty")
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|it| it.path());
    let devices = ttys
        .filter(is_fitted)
        .filter_map(|tty| Some(Path::new("/dev").join(tty.file_name()?)));
    Ok(devices.filter(|device| device.exists()).collect())
}

fn describe(device: PathBuf) -> Port {
    let [by_id, by_socket] =
        ["by-id", "by-path"].map(|it| link_to(&device, &format!("/dev/serial/{it}")));
    let tty = Path::new("/sys/class/tty").join(device.file_name().unwrap_or_default());
    let driver = tty.join("device/driver").read_link().ok();
    let device = device.display().to_string();
    Port {
        url: format!(
            "serial:{}",
            by_id.as_ref().or(by_socket.as_ref()).unwrap_or(&device)
        ),
        driver: driver.and_then(|it| Some(it.file_name()?.to_string_lossy().into_owned())),
        device,
        by_socket,
    }
}

pub fn run(output: Output) -> anyhow::Result<()> {
    let mut ports: Vec<_> = devices()?.into_iter().map(describe).collect();
    ports.sort_by_key(|port| (port.device.len(), port.device.clone()));
    if ports.is_empty() && !output.json {
        note(
            "there is no serial port: plug the adapter in, and check that its driver is installed",
        );
        return Ok(());
    }
    Ok(output.print(&List(ports))?)
}

impl Text for Port {
    fn write(&self, f: &mut String) -> fmt::Result {
        f.push_str(&printable(&self.url));
        let others = [Some(&self.device), self.by_socket.as_ref()]
            .into_iter()
            .flatten();
        let details = others
            .filter(|name| !self.url.ends_with(*name))
            .chain(&self.driver);
        details
            .into_iter()
            .try_for_each(|detail| write!(f, "  {}", printable(detail)))
    }
}
