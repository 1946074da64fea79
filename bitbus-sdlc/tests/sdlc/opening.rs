//! Lines that are opened in the background.

use bitbus_sdlc::line::{Line, LineEvent, LineUrl, Role, create_key};
use bitbus_sdlc::{Frame, FrameKind};
use std::net::TcpListener;

async fn cause(line: &mut impl Line) -> String {
    match line.receive().await {
        LineEvent::Down(cause) => cause,
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn a_line_outlasts_a_missing_key_and_then_a_port_that_is_taken() {
    let folder = tempfile::tempdir().unwrap();
    let key = folder.path().join("lab.key");
    let squatter = TcpListener::bind("127.0.0.1:0").unwrap();
    let place = format!("{}?key={}", squatter.local_addr().unwrap(), key.display());
    let url: LineUrl = format!("tcp-listen://{place}").parse().unwrap();
    let (mut line, first_try) = url.open_in_background();
    line.attach(Role::Master);
    assert!(
        first_try
            .await
            .unwrap_err()
            .to_string()
            .contains("bitbus keygen")
    );
    while !cause(&mut line).await.contains("bitbus keygen") {}

    create_key(&key).unwrap();
    while cause(&mut line).await.contains("bitbus keygen") {}
    drop(squatter);
    assert_eq!(cause(&mut line).await, "nobody is connected");

    let url: LineUrl = format!("tcp://{place}").parse().unwrap();
    let (mut station, first_try) = url.open_in_background();
    let (event, first_try) = tokio::join!(line.receive(), first_try);
    assert_eq!(event, LineEvent::Up);
    first_try.unwrap();
    let frame = Frame::bare(27, FrameKind::Disc);
    line.send(std::slice::from_ref(&frame)).await;
    while station.receive().await != LineEvent::Frame(frame.clone()) {}
}

#[tokio::test]
async fn a_serial_port_that_cannot_be_used_gives_a_line_that_is_down() {
    let url: LineUrl = "serial:/dev/null".parse().unwrap();
    let (mut line, first_try) = url.open_in_background();
    line.send(&[Frame::bare(27, FrameKind::Disc)]).await;
    assert!(first_try.await.is_err());
    while !cause(&mut line).await.contains("not a serial port") {}
}
