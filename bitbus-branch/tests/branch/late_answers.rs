//! Point `n` is read by the question `n?`, whose answer is `n`. So any mix-up shows.

use crate::support::*;
use bitbus_branch::text::{Channel, Text};

#[derive(Clone, Copy, PartialEq)]
enum SyncQuery {
    Unused,
    Used,
}

/// `delay` is given each question's name and its number among all, and `None` loses the answer.
/// Returns the share of the time for which the points had values.
async fn run(
    sync_query: SyncQuery,
    seconds: u64,
    mut delay: impl FnMut(&str, u32) -> Option<u64> + Send + 'static,
) -> f64 {
    let mut asked = 0;
    let mock = Mock::lines(b'\n', move |question| {
        asked += 1;
        let name = question.trim_end_matches('?');
        match delay(name, asked) {
            Some(delay) => (delay, format!("{name}\n").into_bytes()),
            None => at_once(""),
        }
    });
    let point = |number| {
        (
            float(&format!("p{number}")),
            Channel::new().read(&format!("{number}?")),
        )
    };
    let mut driver = Text::new(mock.endpoint);
    if sync_query == SyncQuery::Used {
        driver = driver.sync_query("*IDN?");
    }
    let rig = Rig::new(driver, (0..4).map(point));

    let mut good = 0;
    for _ in 0..seconds * 20 {
        pass(0.05).await;
        for (number, shown) in rig.shown().iter().enumerate() {
            if has_failed(shown) {
                continue;
            }
            assert_eq!(
                *shown,
                number.to_string(),
                "an answer reached another question"
            );
            good += 1;
        }
    }
    f64::from(good) / (seconds * 80) as f64
}

#[tokio::test(start_paused = true)]
async fn one_answer_may_be_late_by_any_time() {
    for usual in [1, 300, 900] {
        for late in (1001..9000).step_by(170) {
            let share = run(SyncQuery::Unused, 45, move |_, asked| {
                Some(if asked == 6 { late } else { usual })
            })
            .await;
            assert!(share > 0.55, "{share} with {usual} ms and {late} ms");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_instrument_or_one_question_that_is_always_too_slow_gives_no_wrong_value() {
    for slow in (1100..6000).step_by(230) {
        run(SyncQuery::Unused, 60, move |_, _| Some(slow)).await;
        let share = run(SyncQuery::Unused, 150, move |name, _| {
            Some(if name == "1" { slow } else { 5 })
        })
        .await;
        assert!(share > 0.5, "{share} with {slow} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn a_question_that_it_does_not_know_fails_no_other_point() {
    for (sync_query, unknown) in [
        (SyncQuery::Unused, "0"),
        (SyncQuery::Unused, "2"),
        (SyncQuery::Used, "2"),
    ] {
        let share = run(sync_query, 300, move |name, _| {
            (name != unknown).then_some(5)
        })
        .await;
        assert!(share > 0.74, "{share}");
    }
}

#[tokio::test(start_paused = true)]
async fn with_a_sync_query_no_run_of_late_and_lost_answers_mixes_them_up() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let delay = move |_: &str, asked| match random.u32(..20) {
            _ if asked == 1 => Some(5),
            0 => None,
            1 | 2 => Some(random.u64(900..5000)),
            _ => Some(random.u64(1..600)),
        };
        let share = run(SyncQuery::Used, 300, delay).await;
        assert!(share > 0.2, "{share} with seed {seed}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_spare_instrument_may_answer_the_sync_query_differently() {
    let serial_number = Shared::<u32>::default();
    let plugged_in = serial_number.clone();
    let mock = Mock::lines(b'\n', move |question| match (plugged_in.get(), question) {
        (1, _) => at_once(""),
        (number, "*IDN?") => at_once(format!("meter {number}\n")),
        (number, _) => at_once(format!("{number}\n")),
    });
    let rig = Rig::new(
        Text::new(mock.endpoint).sync_query("*IDN?"),
        [(float("x"), Channel::new().read("X?"))],
    );
    for number in 0..3 {
        serial_number.set(number);
        pass(30.0).await;
    }
    assert_eq!(rig.shown(), ["2"]);
}
