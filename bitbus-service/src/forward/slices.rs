//! Sends lines in slices of a size that the receiver takes, and gets past those that it refuses.
//!
//! A slice that is refused, too large or too slow is halved, and one that goes quickly is doubled.
//! So halving narrows a refusal down to the one bad line, which is skipped, and the slices then
//! grow again.

use std::time::Duration;
use tokio::time::Instant;

/// About 500 kB, which is under a proxy's usual limit.
const MAX_LINES: usize = 5000;
/// A slice that goes this quickly could be larger.
const QUICK: Duration = Duration::from_secs(2);
/// If so many lines are refused before any is taken, the fault is the receiver's and not theirs.
const MAX_REFUSED_AT_FIRST: usize = 20;

/// A batch of lines, and how far it has got.
pub struct Lines {
    all: Vec<String>,
    /// How many have been taken or skipped.
    done: usize,
    /// The receiver has taken some.
    pub has_begun: bool,
    /// The latest reason why it did not take them all.
    pub refusal: Option<String>,
}

impl Lines {
    pub fn new(all: Vec<String>) -> Self {
        Self {
            all,
            done: 0,
            has_begun: false,
            refusal: None,
        }
    }
}

/// What the answer to a request means for its lines.
enum Verdict {
    Taken,
    /// One of them is bad, at least.
    Refused,
    TooLarge,
    TooSlow,
    /// The failure has nothing to do with the lines.
    Failed,
}

impl Verdict {
    /// It goes by the words of `outbound::request`, which quote the receiver's.
    fn of(result: &Result<(), String>) -> Self {
        let Err(error) = result else {
            return Self::Taken;
        };
        if error.contains("partial write") {
            // InfluxDB has taken all that it ever will, as when some are older than it keeps.
            Self::Taken
        } else if error.contains("answered 413") {
            Self::TooLarge
        } else if error.contains("answered 400") || error.contains("answered 422") {
            Self::Refused
        } else if error.contains("in time") {
            Self::TooSlow
        } else {
            Self::Failed
        }
    }
}

/// What has been learnt of one receiver.
pub struct Slicer {
    /// Lines in the next slice: from 1 to `max_size`.
    size: usize,
    /// It only shrinks, when the receiver calls a slice too large.
    max_size: usize,
}

impl Default for Slicer {
    fn default() -> Self {
        Self {
            size: MAX_LINES,
            max_size: MAX_LINES,
        }
    }
}

impl Slicer {
    /// After an error it can go on with the same `lines`, if they have begun.
    pub async fn send<Posted: Future<Output = Result<(), String>>>(
        &mut self,
        lines: &mut Lines,
        mut post: impl FnMut(String) -> Posted,
    ) -> Result<(), String> {
        while lines.done < lines.all.len() {
            debug_assert!((1..=self.max_size).contains(&self.size));
            let count = self.size.min(lines.all.len() - lines.done);
            let half = count.div_ceil(2);
            let started = Instant::now();
            let result = post(lines.all[lines.done..][..count].concat()).await;

            match Verdict::of(&result) {
                Verdict::Taken => {
                    lines.done += count;
                    lines.has_begun = true;
                    if let Err(partial_write) = result {
                        lines.refusal = Some(partial_write);
                    }
                    if started.elapsed() < QUICK {
                        self.size = self.max_size.min(2 * self.size);
                    }
                }
                Verdict::Refused | Verdict::TooLarge if count == 1 => {
                    lines.done += 1;
                    let max_refused = MAX_REFUSED_AT_FIRST.min(lines.all.len());
                    if !lines.has_begun && lines.done >= max_refused {
                        return result;
                    }
                    lines.refusal = result.err();
                }
                Verdict::Refused => self.size = half,
                Verdict::TooLarge => {
                    self.size = half;
                    self.max_size = half;
                }
                Verdict::TooSlow => {
                    self.size = half;
                    return result;
                }
                Verdict::Failed => return result,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const COUNT: usize = 12_000;

    struct Delivery {
        arrived: Vec<usize>,
        /// That of the last try, with the refusal that it skipped.
        result: Result<Option<String>, String>,
    }

    fn numbered_lines() -> Lines {
        Lines::new((0..COUNT).map(|number| format!("{number}\n")).collect())
    }

    /// Tries ten times to send the numbers to a receiver that fails as `complain` says.
    async fn deliver(complain: impl Fn(&[usize]) -> Option<&'static str>) -> Delivery {
        let mut slicer = Slicer::default();
        let mut lines = numbered_lines();
        let mut arrived = Vec::new();
        let mut result = Ok(());
        for _ in 0..10 {
            let post = |body: String| {
                let slice: Vec<usize> = body.lines().map(|line| line.parse().unwrap()).collect();
                if let Some(complaint) = complain(&slice) {
                    return std::future::ready(Err(complaint.to_owned()));
                }
                arrived.extend(slice);
                std::future::ready(Ok(()))
            };
            result = slicer.send(&mut lines, post).await;
            if result.is_err() && !lines.has_begun {
                lines = numbered_lines();
            }
        }
        Delivery {
            arrived,
            result: result.map(|()| lines.refusal),
        }
    }

    #[tokio::test]
    async fn a_small_limit_or_a_slow_link_gets_each_line_once() {
        for (max_lines, complaint) in [
            (70, "x answered 413 Too Large"),
            (2000, "x did not answer in time"),
        ] {
            let delivery = deliver(|slice| (slice.len() > max_lines).then_some(complaint)).await;
            assert_eq!(delivery.arrived, Vec::from_iter(0..COUNT));
            assert_eq!(delivery.result, Ok(None));
        }
    }

    #[tokio::test]
    async fn refused_lines_are_skipped_and_reported_unless_all_are_refused() {
        let complaint = "x answered 400 Bad Request";
        let is_bad = |number: &usize| [0, 7777].contains(number);
        let good: Vec<usize> = (0..COUNT).filter(|number| !is_bad(number)).collect();

        let two_refused = deliver(|slice| slice.iter().any(is_bad).then_some(complaint)).await;
        assert_eq!(two_refused.arrived, good);
        assert_eq!(two_refused.result, Ok(Some(complaint.into())));

        let all_refused = deliver(|_| Some(complaint)).await;
        assert!(all_refused.arrived.is_empty());
        assert_eq!(all_refused.result, Err(complaint.into()));
    }
}
