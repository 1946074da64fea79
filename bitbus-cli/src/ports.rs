//! `bitbus ports`: this computer's serial ports. It opens none, since that can reset an instrument.

use crate::output::Output;
use crate::output::text::Text;
use bitbus::printable;
use serde::Serialize;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

/// Where Linux describes each terminal.
const TERMINALS: &str = "/sys/class/tty";

#[derive(Serialize)]
struct Port {
    /// The port as `--line` takes it, by a name that survives replugging if it has one.
    url: String,
    device: String,
    /// A name for the socket that the adapter is plugged into. It is the only lasting name of an
    /// adapter that has no serial number.
    by_socket: Option<String>,
    driver: Option<String>,
}

pub fn run(output: Output) -> anyhow::Result<()> {
    let mut ports: Vec<_> = devices()?.iter().map(|device| describe(device)).collect();
    // Shorter names first, so that ttyS2 comes before ttyS10.
    ports.sort_unstable_by_key(|port| (port.device.len(), port.device.clone()));

    let if_empty =
        "there is no serial port: plug the adapter in, and check that its driver is installed";
    Ok(output.print_list(&ports, if_empty)?)
}

fn devices() -> io::Result<Vec<PathBuf>> {
    if cfg!(not(target_os = "linux")) {
        return serial2::SerialPort::available_ports();
    }

    let mut devices = Vec::new();
    for terminal in entries(TERMINALS) {
        let device = Path::new("/dev").join(terminal.file_name().unwrap_or_default());
        if has_hardware(&terminal) && device.exists() {
            devices.push(device);
        }
    }
    Ok(devices)
}

/// A terminal with no device is virtual, and a UART of type 0 is not fitted.
fn has_hardware(terminal: &Path) -> bool {
    let is_missing_uart = fs::read(terminal.join("type")).is_ok_and(|kind| kind == b"0\n");
    terminal.join("device").exists() && !is_missing_uart
}

/// What is in `folder`, which need not exist.
fn entries(folder: &str) -> Vec<PathBuf> {
    match fs::read_dir(folder) {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(_) => Vec::new(),
    }
}

fn describe(device: &Path) -> Port {
    let by_id = link_to(device, "/dev/serial/by-id");
    let by_socket = link_to(device, "/dev/serial/by-path");
    let driver = driver_of(device);

    let device = device.display().to_string();
    let best_name = by_id.as_ref().or(by_socket.as_ref()).unwrap_or(&device);
    Port {
        url: format!("serial:{best_name}"),
        device,
        by_socket,
        driver,
    }
}

/// The first link in `folder` that leads to `device`.
fn link_to(device: &Path, folder: &str) -> Option<String> {
    let leads_to_device = |link: &PathBuf| link.canonicalize().is_ok_and(|target| target == device);
    let link = entries(folder).into_iter().filter(leads_to_device).min()?;
    Some(link.display().to_string())
}

fn driver_of(device: &Path) -> Option<String> {
    let terminal = Path::new(TERMINALS).join(device.file_name()?);
    let driver = terminal.join("device/driver").read_link().ok()?;
    Some(driver.file_name()?.to_string_lossy().into_owned())
}

impl Text for Port {
    fn text(&self) -> String {
        let mut columns = vec![self.url.as_str()];
        for name in std::iter::once(&self.device).chain(&self.by_socket) {
            if !self.url.ends_with(name) {
                columns.push(name);
            }
        }
        columns.extend(self.driver.as_deref());
        printable(&columns.join("  "))
    }
}
