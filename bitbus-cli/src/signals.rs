//! What the system tells a program to do: end, or read its file again.

use std::io;
#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};

/// Completes at Ctrl-C or SIGTERM, even one that comes before it is first awaited.
#[cfg(unix)]
pub fn on_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    Ok(async move {
        tokio::select! {
            biased;
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Completes at Ctrl-C or Ctrl-Break, and when the console is closed or Windows shuts down.
#[cfg(windows)]
pub fn on_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};
    let mut signals = (ctrl_c()?, ctrl_break()?, ctrl_close()?, ctrl_shutdown()?);
    Ok(async move {
        tokio::select! {
            _ = signals.0.recv() => {}
            _ = signals.1.recv() => {}
            _ = signals.2.recv() => {}
            _ = signals.3.recv() => {}
        }
        // With no listener, Windows would end the program before it has tidied up.
        std::mem::forget(signals);
    })
}

/// SIGHUP, which Windows does not have. Once there is one, that signal never ends the program.
pub struct Hangups(#[cfg(unix)] tokio::signal::unix::Signal);

impl Hangups {
    pub fn new() -> io::Result<Self> {
        Ok(Self(
            #[cfg(unix)]
            signal(SignalKind::hangup())?,
        ))
    }

    pub async fn recv(&mut self) -> Option<()> {
        #[cfg(unix)]
        return self.0.recv().await;
        #[cfg(windows)]
        return std::future::pending().await;
    }
}

pub async fn until(
    stop: impl Future<Output = ()>,
    work: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    tokio::select! {
        result = work => result,
        () = stop => Err(anyhow::anyhow!("interrupted")),
    }
}
