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

/// Ignores SIGHUP, so that a closed terminal or a dropped ssh session does not end the program.
pub fn outlive_the_terminal() -> io::Result<()> {
    // tokio never takes a handler away again.
    signal(SignalKind::hangup()).map(drop)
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
