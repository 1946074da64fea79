//! An unasked line gives no point another question's answer. Point `n` is read by `n?`, whose
//! answer is `n`.

use crate::modbus::{framed, whole};
use crate::support::*;
use bitbus::Interlock;
use bitbus::station::AnyPoint;
use bitbus_branch::modbus::{Modbus, Register};
use bitbus_branch::text::{Channel, Text};
use bitbus_branch::{Driver, Endpoint};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Mutex;

const POINTS: u16 = 21;

/// An instrument that answers in order, and says `stray` once, at its own time.
struct Talker {
    request_length: usize,
    answer: fn(&[u8]) -> Vec<u8>,
    stray: Vec<u8>,
}

impl Talker {
    /// An answer takes 60 ms, and up to `jitter` more.
    fn endpoint(self, stray_at: u64, jitter: u64) -> Endpoint {
        let (near, far) = tokio::io::duplex(4096);
        let (mut requests, answers) = tokio::io::split(far);
        tokio::spawn(async move {
            let answers = Mutex::new(answers);
            let serve = async {
                let mut random = fastrand::Rng::with_seed(stray_at);
                let mut request = vec![0; self.request_length];
                while requests.read_exact(&mut request).await.is_ok() {
                    tokio::time::sleep(ms(60 + random.u64(..=jitter))).await;
                    let _ = answers
                        .lock()
                        .await
                        .write_all(&(self.answer)(&request))
                        .await;
                }
            };
            let interrupt = async {
                tokio::time::sleep(ms(stray_at)).await;
                let _ = answers.lock().await.write_all(&self.stray).await;
            };
            tokio::join!(serve, interrupt);
        });
        let near = std::sync::Mutex::new(Some(near));
        Endpoint::opened_by(move || {
            let stream = near.lock().unwrap().take();
            std::future::ready(stream.ok_or(std::io::ErrorKind::NotFound.into()))
        })
    }
}

fn text_talker() -> Talker {
    let answer = |request: &[u8]| [&request[..2], b"\n"].concat();
    Talker {
        request_length: 4,
        answer,
        stray: b"333\n".to_vec(),
    }
}

fn text_points() -> impl Iterator<Item = (AnyPoint, Channel)> {
    (0..POINTS).map(|n| {
        (
            whole(&format!("p{n}")),
            Channel::new().read(&format!("{n:02}?")),
        )
    })
}

/// Point 0 is an interlock's input, and must never be wrong. Returns the longest time for which
/// any other was.
async fn watch<D: Driver>(
    driver: D,
    points: impl Iterator<Item = (AnyPoint, D::Channel)>,
    stray_at: u64,
) -> Duration {
    let dummy = bitbus::Point::new("dummy", false).writable();
    let interlock = Interlock::on("p0").above(0.5).set("dummy", false);
    let rig = Rig::with(driver, points, |station| {
        station.point(&dummy).interlock(interlock)
    });
    tokio::time::sleep(ms(stray_at)).await;
    let mut wrong_for = Duration::ZERO;
    for _ in 0..300 {
        pass(0.02).await;
        let mut shown = (0..).zip(rig.shown());
        if shown.any(|(number, shown)| shown != number.to_string()) {
            wrong_for += ms(20);
        }
    }
    assert_eq!(
        rig.station.tripped_interlock(),
        None,
        "with a stray at {stray_at} ms"
    );
    wrong_for
}

#[tokio::test(start_paused = true)]
async fn a_text_instrument_that_is_never_idle_is_soon_in_step_again() {
    for (has_sync, jitter) in [(false, 0), (false, 6), (true, 6)] {
        for stray_at in (7000..8400).step_by(23) {
            let mut driver = Text::new(text_talker().endpoint(stray_at, jitter));
            if has_sync {
                driver = driver.sync_query("ID?");
            }
            let wrong_for = watch(driver, text_points(), stray_at).await;
            assert!(
                wrong_for <= ms(500),
                "{wrong_for:?} from {stray_at} ms, {has_sync}, {jitter}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_input_of_an_interlock_is_never_wrong_although_the_answer_times_scatter() {
    for stray_at in (12_000..14_500).step_by(14) {
        let driver = Text::new(text_talker().endpoint(stray_at, 60));
        let wrong_for = watch(driver, text_points(), stray_at).await;
        assert!(wrong_for <= ms(3000), "{wrong_for:?} from {stray_at} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn an_instrument_with_time_to_spare_never_shows_a_wrong_value() {
    for stray_at in (2990..3100).step_by(3) {
        let driver = Text::new(text_talker().endpoint(stray_at, 4));
        let points = text_points().take(2);
        assert_eq!(
            watch(driver, points, stray_at).await,
            Duration::ZERO,
            "{stray_at}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_modbus_unit_that_is_never_idle_is_soon_in_step_again() {
    for stray_at in (7000..8400).step_by(23) {
        let answer = |request: &[u8]| framed(&[1, 4, 2, 0, request[3] / 2]);
        let talker = Talker {
            request_length: 8,
            answer,
            stray: framed(&[1, 4, 2, 3, 33]),
        };
        let points = (0..POINTS).map(|n| (whole(&format!("p{n}")), Register::input(2 * n)));
        let wrong_for = watch(Modbus::rtu(talker.endpoint(stray_at, 6)), points, stray_at).await;
        assert!(wrong_for <= ms(500), "{wrong_for:?} from {stray_at} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn the_proofs_cost_a_healthy_instrument_little() {
    for (jitter, min_share) in [(0, 0.96), (20, 0.9)] {
        let mut random = fastrand::Rng::with_seed(1);
        let mock = Mock::lines(b'\n', move |_| {
            (60 + random.u64(..=jitter), b"1\n".to_vec())
        });
        let _rig = Rig::new(Text::new(mock.endpoint.clone()), text_points());
        pass(120.0).await;
        let share = mock.take().len() as f64 * (60 + jitter / 2) as f64 / 120_000.0;
        assert!(share > min_share, "{share}");
    }
}
