//! Hands a notice to a URL or a program. A failure's words never hold the URL, which may be secret.

use super::notice::Notice;
use crate::config::{NotifierConfig, Target, Url};
use crate::outbound;
use bitbus::printable;
use std::io::Read;
use std::net::IpAddr;
use std::process::Stdio;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::time::{sleep, timeout};
use ureq::Agent;
use ureq::http::{HeaderMap, HeaderValue, Method, Request, header};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);
/// Bytes of a receiver's or a program's complaint that are kept.
const LONGEST_COMPLAINT: usize = 300;

pub async fn deliver(config: &NotifierConfig, notice: &Notice) -> Result<(), String> {
    let (kind, body) = notice.body(config.format);
    match &config.target {
        Target::Url(url, headers) => {
            let mut headers = headers.clone();
            headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(kind));
            request(url, headers, Some(body)).await
        }
        Target::Command { program, arguments, directory } => {
            let mut command = Command::new(program);
            command.args(arguments).current_dir(directory);
            command.env("BITBUS_TITLE", &notice.title).env("BITBUS_LEVEL", &notice.level);
            command.env_remove("BITBUS_TOKEN").env_remove("BITBUS_READ_TOKEN");
            let ran = timeout(COMMAND_TIMEOUT, run(command, body)).await;
            let ran = ran.unwrap_or(Err("did not finish within 30 s, and was stopped".to_owned()));
            ran.map_err(|problem| printable(&format!("{} {problem}", program.display())))
        }
    }
}

/// A POST, or with no body a GET. The environment's proxy is used, except for this computer.
pub async fn request(url: &Url, headers: HeaderMap, body: Option<String>) -> Result<(), String> {
    let (uri, host) = (url.0.clone(), url.host().to_owned());
    let is_local = host == "localhost"
        || host.trim_matches(['[', ']']).parse().is_ok_and(|it: IpAddr| it.is_loopback());
    // A receiver may quote the request in its complaint.
    let texts = headers
        .values()
        .filter_map(|it| it.to_str().ok())
        .chain(uri.path_and_query().map(|it| it.as_str()));
    let words = texts.flat_map(|text| text.split(['/', '?', '&', '=', ' ']));
    let secrets: Vec<String> = words.filter(|word| word.len() >= 6).map(str::to_owned).collect();
    let send = move || {
        let config = outbound::agent().timeout_global(Some(REQUEST_TIMEOUT));
        let agent: Agent = if is_local { config.proxy(None) } else { config }.build().into();
        let mut request = Request::new(());
        (*request.uri_mut(), *request.headers_mut()) = (uri, headers);
        let response = match body {
            None => agent.run(request),
            Some(body) => {
                *request.method_mut() = Method::POST;
                agent.run(request.map(|()| body))
            }
        };
        let response = response.map_err(|error| format!("{host} cannot be reached ({error})"))?;
        let (status, mut complaint) = (response.status(), Vec::new());
        if status.is_success() {
            return Ok(());
        } else if status.is_redirection() {
            return Err(format!("{host} answered {status}: write the URL that it redirects to"));
        }
        let is_page = response.body().mime_type() == Some("text/html");
        let room = if is_page { 0 } else { LONGEST_COMPLAINT as u64 };
        let _ = response.into_body().into_reader().take(room).read_to_end(&mut complaint);
        let complaint = String::from_utf8_lossy(&complaint).into_owned();
        let complaint = secrets.iter().fold(complaint, |text, secret| text.replace(secret, "…"));
        Err(quoting(format!("{host} answered {status}"), complaint.as_bytes()))
    };
    tokio::task::spawn_blocking(send).await.unwrap_or_else(|error| Err(error.to_string()))
}

async fn run(mut command: Command, input: String) -> Result<(), String> {
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true);
    let mut child = command.spawn().map_err(|error| format!("cannot be run ({error})"))?;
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
        while stderr.read_buf(&mut complaint).await.is_ok_and(|count| count > 0) {
            complaint.drain(..complaint.len().saturating_sub(LONGEST_COMPLAINT));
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

fn quoting(failure: String, complaint: &[u8]) -> String {
    let words = String::from_utf8_lossy(complaint).split_whitespace().collect::<Vec<_>>().join(" ");
    if words.is_empty() { failure } else { format!("{failure}: {}", printable(&words)) }
}
