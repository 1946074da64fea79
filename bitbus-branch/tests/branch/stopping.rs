//! An instrument hands its port over to a successor.

use crate::support::*;
use bitbus::station::AnyPoint;
use bitbus_branch::text::{Channel, Text};
use bitbus_branch::{Endpoint, Instrument, RunningInstrument};
use std::sync::Arc;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::sync::Mutex;

/// A port for one user at a time, whose answers wait for whoever has it next. `n?` is answered
/// with `n`, after `n` milliseconds.
fn exclusive_port() -> Endpoint {
    let (near, far) = tokio::io::duplex(4096);
    tokio::spawn(async move {
        let mut questions = BufReader::new(far).lines();
        while let Ok(Some(question)) = questions.next_line().await {
            let number: u64 = question.trim_end_matches('?').parse().unwrap();
            tokio::time::sleep(ms(number)).await;
            questions
                .get_mut()
                .write_all(format!("{number}\n").as_bytes())
                .await
                .unwrap();
        }
    });
    let port = Arc::new(Mutex::new(near));
    Endpoint::opened_by(move || {
        let port = port.clone().try_lock_owned();
        async move {
            let mut port = port.map_err(std::io::Error::other)?;
            let (near, mut far) = tokio::io::duplex(4096);
            tokio::spawn(async move {
                let (mut from_user, mut to_user) = tokio::io::split(&mut far);
                let (mut from_port, mut to_port) = tokio::io::split(&mut *port);
                tokio::select! {
                    _ = tokio::io::copy(&mut from_user, &mut to_port) => {}
                    _ = tokio::io::copy(&mut from_port, &mut to_user) => {}
                }
            });
            Ok(near)
        }
    })
}

fn ask(port: &Endpoint, question: &str) -> (AnyPoint, RunningInstrument) {
    let point = float("x").period(ms(60_000));
    let mut instrument = Instrument::new("box", Text::new(port.clone()));
    instrument
        .point(point.clone(), Channel::new().read(question))
        .unwrap();
    (point, instrument.start())
}

#[tokio::test(start_paused = true)]
async fn a_successor_gets_the_port_and_no_stale_answer() {
    for question in ["800?", "2500?"] {
        let port = exclusive_port();
        let (_, first) = ask(&port, question);
        pass(0.3).await;
        first.stop().await;
        let (point, _second) = ask(&port, "7?");
        pass(3.0).await;
        assert_eq!(point.get(), Ok(7.0.into()), "{question}");
    }
}
