use std::io;
use tokio::signal::unix::{SignalKind, signal};

/// Completes at Ctrl-C or SIGTERM, even one that comes before it is first awaited.
pub fn on_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            biased;
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
