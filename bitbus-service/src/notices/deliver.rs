//! Hands a notice to a URL or a program.

use super::notice::{Notice, content_type};
use crate::config::{NotifierConfig, Target};
use crate::outbound::{self, MAX_ERROR_OUTPUT};
use bitbus::printable;
use std::process::Stdio;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{ChildStderr, ChildStdin, Command};
use tokio::time::{sleep, timeout};
use ureq::http::{HeaderValue, header};

const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a program's last words have to come through its pipe after it has ended.
const LAST_OUTPUT_WAIT: Duration = Duration::from_millis(50);

pub async fn deliver(config: &NotifierConfig, notice: &Notice) -> Result<(), String> {
    let body = notice.body(config.format);
    match &config.target {
        Target::Url(url, headers) => {
            let mut headers = headers.clone();
            headers
                .entry(header::CONTENT_TYPE)
                .or_insert(HeaderValue::from_static(content_type(config.format)));
            outbound::request(url, headers, Some(body)).await
        }
        Target::Command {
            program,
            arguments,
            directory,
        } => {
            let mut command = Command::new(program);
            command
                .args(arguments)
                .current_dir(directory)
                .env("BITBUS_TITLE", &notice.title)
                .env("BITBUS_LEVEL", &notice.level)
                .env_remove("BITBUS_TOKEN")
                .env_remove("BITBUS_READ_TOKEN");
            let failure = match timeout(COMMAND_TIMEOUT, run(command, &body)).await {
                Ok(Ok(())) => return Ok(()),
                Ok(Err(failure)) => failure,
                Err(_) => "did not finish within 30 s, and was stopped".to_owned(),
            };
            Err(printable(&format!("{} {failure}", program.display())))
        }
    }
}

/// Dropping the future kills the program. The error is worded to follow the program's name.
async fn run(mut command: Command, input: &str) -> Result<(), String> {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .map_err(|error| format!("cannot be run ({error})"))?;
    let stdin = child.stdin.take();
    let stderr = child.stderr.take();

    // Its own children may keep both pipes open, so its exit is what counts.
    let mut error_output = Vec::new();
    let serve_pipes = async {
        tokio::join!(
            write_input(stdin, input),
            read_tail(stderr, &mut error_output)
        );
        std::future::pending().await
    };
    let exit = async {
        let status = child.wait().await;
        sleep(LAST_OUTPUT_WAIT).await;
        status
    };
    let status = tokio::select! {
        status = exit => status,
        never = serve_pipes => never,
    };

    let status = status.map_err(|error| format!("cannot be waited for ({error})"))?;
    if status.success() {
        return Ok(());
    }
    let explanation = String::from_utf8_lossy(&error_output);
    Err(outbound::with_explanation(
        format!("ended with {status}"),
        &explanation,
    ))
}

async fn write_input(stdin: Option<ChildStdin>, input: &str) {
    if let Some(mut stdin) = stdin {
        // A program need not read it.
        let _ = stdin.write_all(input.as_bytes()).await;
    }
}

/// Keeps only the end, which says the most, as in a Python traceback.
async fn read_tail(stderr: Option<ChildStderr>, tail: &mut Vec<u8>) {
    let Some(mut stderr) = stderr else { return };
    while let Ok(1..) = stderr.read_buf(tail).await {
        let excess = tail.len().saturating_sub(MAX_ERROR_OUTPUT);
        tail.drain(..excess);
    }
}
