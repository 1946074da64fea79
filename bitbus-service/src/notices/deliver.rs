//! Hands a notice to a URL or a program.

use super::notice::Notice;
use crate::config::{NotifierConfig, Target};
use crate::outbound::{MAX_COMPLAINT, quoting, request};
use bitbus::printable;
use std::process::Stdio;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::time::{sleep, timeout};
use ureq::http::{HeaderValue, header};

const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);

pub async fn deliver(config: &NotifierConfig, notice: &Notice) -> Result<(), String> {
    let (kind, body) = notice.body(config.format);
    match &config.target {
        Target::Url(url, headers) => {
            let mut headers = headers.clone();
            headers
                .entry(header::CONTENT_TYPE)
                .or_insert(HeaderValue::from_static(kind));
            request(url, headers, Some(body)).await
        }
        Target::Command {
            program,
            arguments,
            directory,
        } => {
            let mut command = Command::new(program);
            command.args(arguments).current_dir(directory);
            command
                .env("BITBUS_TITLE", &notice.title)
                .env("BITBUS_LEVEL", &notice.level);
            command
                .env_remove("BITBUS_TOKEN")
                .env_remove("BITBUS_READ_TOKEN");
            let ran = timeout(COMMAND_TIMEOUT, run(command, body)).await;
            let ran = ran.unwrap_or(Err("did not finish within 30 s, and was stopped".to_owned()));
            ran.map_err(|problem| printable(&format!("{} {problem}", program.display())))
        }
    }
}

async fn run(mut command: Command, input: String) -> Result<(), String> {
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .kill_on_drop(true);
    let mut child = command
        .spawn()
        .map_err(|error| format!("cannot be run ({error})"))?;
    let (stdin, stderr, mut complaint) = (child.stdin.take(), child.stderr.take(), Vec::new());
    let feed = async {
        // A program need not read it.
        if let Some(mut stdin) = stdin {
            let _ = stdin.write_all(input.as_bytes()).await;
        }
    };
    // The end says the most, as in a Python traceback.
    let listen = async {
        let Some(mut stderr) = stderr else { return };
        while stderr
            .read_buf(&mut complaint)
            .await
            .is_ok_and(|count| count > 0)
        {
            complaint.drain(..complaint.len().saturating_sub(MAX_COMPLAINT));
        }
    };
    // Its own children may keep both pipes open, so its exit is what counts.
    let exit = async {
        let status = child.wait().await;
        sleep(Duration::from_millis(50)).await;
        status
    };
    let pipes = async {
        tokio::join!(feed, listen);
        std::future::pending().await
    };
    let status = tokio::select! {
        status = exit => status,
        never = pipes => never,
    };
    match status.map_err(|error| format!("cannot be waited for ({error})"))? {
        status if status.success() => Ok(()),
        status => Err(quoting(format!("ended with {status}"), &complaint)),
    }
}
