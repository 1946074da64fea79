//! Sends lines in slices of a size that the receiver takes, and gets past those that it refuses.

use std::time::Duration;
use tokio::time::Instant;

/// About 500 kB, which is under a proxy's usual limit.
const MAX_LINES: usize = 5000;
/// A slice that goes this quickly could be larger.
const QUICK: Duration = Duration::from_secs(2);
/// If so many are refused and none is taken, the fault is not the lines'.
const MAX_REFUSED_AT_FIRST: usize = 20;

pub struct Lines {
    all: Vec<String>,
    sent: usize,
    /// The receiver has taken some.
    pub has_begun: bool,
    /// Why it did not take them all.
    pub refusal: Option<String>,
}

impl Lines {
    pub fn new(all: Vec<String>) -> Self {
        Self {
            all,
            sent: 0,
            has_begun: false,
            refusal: None,
        }
    }
}

/// What has been learnt of one receiver.
pub struct Slicer {
    size: usize,
    largest: usize,
}

impl Default for Slicer {
    fn default() -> Self {
        Self {
            size: MAX_LINES,
            largest: MAX_LINES,
        }
    }
}

impl Slicer {
    /// After an error it can go on with the same `lines`, if they have begun.
    pub async fn send<F: Future<Output = Result<(), String>>>(
        &mut self,
        lines: &mut Lines,
        mut post: impl FnMut(String) -> F,
    ) -> Result<(), String> {
        while let count @ 1.. = self.size.min(lines.all.len() - lines.sent) {
            let (start, half) = (Instant::now(), count.div_ceil(2));
            let error = post(lines.all[lines.sent..][..count].concat()).await.err();
            let says = |words: &str| error.as_ref().is_some_and(|it| it.contains(words));
            // InfluxDB has then taken all that it ever will, as when some are older than it keeps.
            let is_taken = error.is_none() || says("partial write");
            let (is_too_large, is_refused) = (
                says("answered 413"),
                says("answered 400") || says("answered 422"),
            );
            if is_taken || (count == 1 && (is_too_large || is_refused)) {
                (lines.sent, lines.has_begun) = (lines.sent + count, lines.has_begun || is_taken);
                lines.refusal = error.or(lines.refusal.take());
                if is_taken && start.elapsed() < QUICK {
                    self.size = self.largest.min(2 * self.size);
                }
            } else if is_too_large || is_refused {
                (self.size, self.largest) = (half, if is_too_large { half } else { self.largest });
            } else {
                self.size = if says("in time") { half } else { self.size };
                return error.map_or(Ok(()), Err);
            }
            if !lines.has_begun && lines.sent >= MAX_REFUSED_AT_FIRST.min(lines.all.len()) {
                return lines.refusal.take().map_or(Ok(()), Err);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Tries ten times to send 12,000 numbers, and gives what arrived and the last result.
    async fn deliver(
        judge: impl Fn(&[usize]) -> Option<&'static str>,
    ) -> (Vec<usize>, Result<Option<String>, String>) {
        let numbers = || Lines::new((0..12_000).map(|it| format!("{it}\n")).collect());
        let (mut slicer, mut lines, mut taken, mut result) =
            (Slicer::default(), numbers(), Vec::new(), Ok(()));
        for _ in 0..10 {
            let post = |body: String| {
                let slice: Vec<usize> = body.lines().map(|it| it.parse().unwrap()).collect();
                let verdict = judge(&slice).map(str::to_owned);
                taken.extend(slice.into_iter().filter(|_| verdict.is_none()));
                std::future::ready(verdict.map_or(Ok(()), Err))
            };
            result = slicer.send(&mut lines, post).await;
            if result.is_err() && !lines.has_begun {
                lines = numbers();
            }
        }
        (taken, result.map(|()| lines.refusal))
    }

    #[tokio::test]
    async fn a_small_limit_or_a_slow_link_gets_each_line_once() {
        for (most, complaint) in [
            (70, "x answered 413 Too Large"),
            (2000, "x did not answer in time"),
        ] {
            let delivered = deliver(|slice| (slice.len() > most).then_some(complaint)).await;
            assert_eq!(delivered, (Vec::from_iter(0..12_000), Ok(None)));
        }
    }

    #[tokio::test]
    async fn refused_lines_are_skipped_and_told_unless_all_are_refused() {
        let (is_bad, complaint) = (
            |it: &usize| [0, 7777].contains(it),
            "x answered 400 Bad Request",
        );
        assert_eq!(
            deliver(|slice| slice.iter().any(is_bad).then_some(complaint)).await,
            (
                (0..12_000).filter(|it| !is_bad(it)).collect(),
                Ok(Some(complaint.into()))
            )
        );
        assert_eq!(
            deliver(|_| Some(complaint)).await,
            (vec![], Err(complaint.into()))
        );
    }
}
