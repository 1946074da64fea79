//! Samples reduced for a plot.

use super::*;
use bitbus::history::Span;

async fn spans(history: &History, seconds: std::ops::Range<u64>, width: usize) -> Vec<Span> {
    let range = epoch() + ms(1000 * seconds.start)..epoch() + ms(1000 * seconds.end);
    history
        .curves(&Query::new(), range, width)
        .await
        .unwrap()
        .remove(0)
        .spans
}

#[tokio::test(start_paused = true)]
async fn each_column_has_the_true_extremes_and_ends_of_its_samples() {
    let folder = tempfile::tempdir().unwrap();
    let history = History::open(folder.path().join("history.sqlite")).unwrap();
    let value = |second| {
        if second == 77_777 {
            99.0
        } else {
            reading(second)
        }
    };
    offer(&history, "a", 0..190_000, value);
    history.flush().await;
    let _recorder = idle_recorder(&history, Retention::default());
    offer(&history, "a", 190_000..200_000, value);
    history.flush().await;
    for (range, width) in [
        (0..200_000, 10),
        (0..200_000, 1000),
        (77_000..78_000, 250),
        (189_990..190_010, 20),
    ] {
        let spans = spans(&history, range.clone(), width).await;
        let each = (range.end - range.start) / width as u64;
        assert_eq!(spans.len(), width);
        for (span, start) in spans.iter().zip(range.step_by(each as usize)) {
            let values = (start..start + each).map(value);
            assert_eq!(span.low, values.clone().fold(f64::MAX, f64::min));
            assert_eq!(span.high, values.fold(f64::MIN, f64::max));
            assert_eq!(span.count, each);
            assert!(!span.follows_gap);
            assert_eq!(
                [span.opening, span.closing],
                [start, start + each - 1].map(value)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_a_gap_and_a_change_of_pace_is_not() {
    let folder = tempfile::tempdir().unwrap();
    let history = History::open(folder.path().join("history.sqlite")).unwrap();
    offer(
        &history,
        "a",
        (0..100)
            .chain(114..200)
            .chain((200..1000).step_by(60))
            .chain(1000..1100),
        reading,
    );
    history.flush().await;
    for width in [100, 1100, 5000] {
        let gaps = spans(&history, 0..1100, width)
            .await
            .into_iter()
            .filter(|span| span.follows_gap);
        assert_eq!(
            gaps.map(|span| span.first).collect::<Vec<_>>(),
            [epoch() + ms(114_000)],
            "{width}"
        );
    }
}
