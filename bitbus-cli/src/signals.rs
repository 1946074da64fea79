//! The signals by which the system tells the program to stop, or to read its file again.

use futures_util::future::LocalBoxFuture;
use std::io;
#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

/// A command that is under way. It is boxed so that each command compiles by itself, where one
/// future that held them all would be a very large function.
pub type Work<'a> = LocalBoxFuture<'a, anyhow::Result<()>>;

/// Completes when the program is told to stop, even if that was before it is first awaited.
pub type Stop = LocalBoxFuture<'static, ()>;

/// Listens for Ctrl-C and SIGTERM.
#[cfg(unix)]
pub fn listen_for_stop() -> io::Result<Stop> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(Box::pin(async move {
        tokio::select! {
            biased;
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }))
}

/// Listens for Ctrl-C and Ctrl-Break, the closing of the console, and the shutdown of Windows.
#[cfg(windows)]
pub fn listen_for_stop() -> io::Result<Stop> {
    use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};

    let mut interrupt = ctrl_c()?;
    let mut break_key = ctrl_break()?;
    let mut close = ctrl_close()?;
    let mut shutdown = ctrl_shutdown()?;
    Ok(Box::pin(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = break_key.recv() => {}
            _ = close.recv() => {}
            _ = shutdown.recv() => {}
        }
        // With no listener, Windows would end the program before it has shut down cleanly.
        std::mem::forget((interrupt, break_key, close, shutdown));
    }))
}

/// Runs `work`, but drops it and fails if the program is told to stop.
pub fn interruptible(stop: Stop, work: Work<'_>) -> Work<'_> {
    Box::pin(async {
        tokio::select! {
            result = work => result,
            _ = stop => Err(anyhow::anyhow!("interrupted")),
        }
    })
}

/// A listener for SIGHUP. Once one has been made, that signal never ends the program.
pub struct Hangups {
    #[cfg(unix)]
    signal: Signal,
}

impl Hangups {
    pub fn listen() -> io::Result<Self> {
        Ok(Self {
            #[cfg(unix)]
            signal: signal(SignalKind::hangup())?,
        })
    }

    /// Waits for the next SIGHUP, which on Windows is for ever. Cancel safe.
    pub async fn next(&mut self) {
        #[cfg(unix)]
        if self.signal.recv().await.is_some() {
            return;
        }
        std::future::pending::<()>().await;
    }
}
