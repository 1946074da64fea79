//! What a line's URL means, and its warning about a time with no unit.

use crate::Log;
use bitbus_sdlc::line::{Line, LineUrl, open};
use std::net::TcpListener;
use std::time::Duration;

#[tokio::test]
async fn a_line_takes_the_spellings_that_an_instrument_takes() {
    let peer = TcpListener::bind("127.0.0.1:0").unwrap();
    let place = peer.local_addr().unwrap();
    let line = open(&format!("TCP:{place}/?Baud_Rate=19_200")).await;
    assert_eq!(line.unwrap().timing().rate(), Some(19_200));
}

#[tokio::test]
async fn a_bare_time_is_milliseconds_with_one_warning_however_often_the_line_is_opened() {
    let peer = TcpListener::bind("127.0.0.1:0").unwrap();
    let text = format!("tcp://{}?timeout=2", peer.local_addr().unwrap());
    // As in the program, the log starts after the URL has been parsed.
    let url: LineUrl = text.parse().unwrap();
    let log = Log::start();
    let _logging = tracing::dispatcher::set_default(&log.dispatch);

    let line = url.clone().open().await.unwrap();
    assert_eq!(line.timing().latency(), Duration::from_millis(2));
    url.open().await.unwrap();
    let (_line, first_try) = url.open_in_background();
    first_try.await.unwrap();

    let log = log.text();
    let warnings: Vec<_> = log.lines().filter(|line| line.contains("WARN")).collect();
    assert_eq!(warnings.len(), 1, "{log}");
    assert!(warnings[0].contains("means 2 milliseconds"), "{log}");
    assert!(warnings[0].contains("timeout=2ms, or timeout=2s"), "{log}");
    assert_eq!(url, text.parse().unwrap());
}
