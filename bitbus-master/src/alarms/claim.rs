//! Which bench has an address. It does no I/O and reads no clock.
//!
//! ```text
//!              another identity                 the owner returns, or a twin is seen
//! Undisputed ───────────────────▶ Replaced ───────────────────────────────────────▶ Contested
//!      └──────────────── a twin is seen, or an earlier run returns ─────────────────────▲
//! ```
//!
//! Only a person leads back to the first. A replaced computer is common and harmless, so it goes on
//! working. Two benches that are both in use are not, so only the first of them does.

use crate::admission::Verdict;
use std::fmt;

/// Runs of the owner that are remembered. One that comes back is proof of a clone.
const MAX_EARLIER_RUNS: usize = 8;

/// Whoever answers on a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Bench {
    /// An older station has none.
    pub identity: Option<[u8; 16]>,
    /// Changes at each start of the station's program. For an older station, it is the connection.
    pub run: u64,
    /// Its computer and directory, in words.
    pub place: String,
}

impl fmt::Display for Bench {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The place alone may be the same, as after a directory was emptied.
        f.write_str(&self.place)?;
        if let Some([first, second, third, ..]) = self.identity {
            write!(f, " (identity {first:02x}{second:02x}{third:02x})")?;
        }
        Ok(())
    }
}

/// What is known of the bench that contests an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Likeness {
    /// It has not been asked, since that would take the owner's link.
    Unknown,
    /// It has another identity, so the owner is known again after a restart.
    Distinct,
    /// Only the run tells it from the owner.
    Clone,
}

/// In each, `by` is the other bench in words.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Dispute {
    #[default]
    Undisputed,
    Replaced {
        by: String,
    },
    Contested {
        by: String,
        likeness: Likeness,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Claim {
    /// In its latest run. `None` until a bench has answered.
    pub owner: Option<Bench>,
    /// The owner's. The latest is last.
    pub earlier_runs: Vec<u64>,
    pub dispute: Dispute,
}

impl Claim {
    /// A person has chosen `bench`. With `None`, as when none answers, the owner stays.
    pub fn settle(&mut self, bench: Option<Bench>) {
        *self = Self {
            owner: bench.or(self.owner.take()),
            ..Self::default()
        };
    }

    /// Two benches answer to the address at once. `twin` says where the second is.
    pub fn see_twin(&mut self, twin: String) {
        self.dispute = match std::mem::take(&mut self.dispute) {
            Dispute::Undisputed => Dispute::Contested {
                by: twin,
                likeness: Likeness::Unknown,
            },
            Dispute::Replaced { by } => Dispute::Contested {
                by,
                likeness: Likeness::Distinct,
            },
            contested => contested,
        };
    }

    /// `bench` has the link. Meeting it again changes nothing.
    pub fn meet(&mut self, bench: &Bench) -> Verdict {
        if let Dispute::Contested { likeness, .. } = self.dispute {
            return self.meet_contested(bench, likeness);
        }
        // The first bench is taken on trust, and so is an older station that has been updated.
        let Some(owner) = self.owner.as_ref().filter(|owner| owner.identity.is_some()) else {
            self.owner = Some(bench.clone());
            return Verdict::Owner;
        };
        if bench.identity != owner.identity {
            self.dispute = Dispute::Replaced {
                by: bench.to_string(),
            };
            return Verdict::Newcomer;
        }
        if self.earlier_runs.contains(&bench.run) {
            let by = format!("a copy of its disk at {}", owner.place);
            self.dispute = Dispute::Contested {
                by,
                likeness: Likeness::Clone,
            };
        } else if let Dispute::Replaced { by } = &self.dispute {
            self.dispute = Dispute::Contested {
                by: by.clone(),
                likeness: Likeness::Distinct,
            };
        }
        self.take_run(bench);
        Verdict::Owner
    }

    fn meet_contested(&mut self, bench: &Bench, likeness: Likeness) -> Verdict {
        let Some(owner) = &self.owner else {
            return barred("two benches have this address, and neither had it first");
        };
        if bench.identity != owner.identity {
            if likeness != Likeness::Clone {
                let by = bench.to_string();
                self.dispute = Dispute::Contested {
                    by,
                    likeness: Likeness::Distinct,
                };
            }
            return barred(&format!(
                "this address belongs to {owner}, but {bench} answers"
            ));
        }
        if bench.run == owner.run {
            return Verdict::Owner;
        }
        if likeness == Likeness::Distinct && !self.earlier_runs.contains(&bench.run) {
            self.take_run(bench);
            return Verdict::Owner;
        }
        barred("two benches have had this address, and the one that answers may be either")
    }

    /// `bench` is the owner, perhaps after a restart.
    fn take_run(&mut self, bench: &Bench) {
        let Some(before) = self.owner.replace(bench.clone()) else {
            return;
        };
        // The runs of an older station are connections, and say nothing of clones.
        if before.run != bench.run && bench.identity.is_some() {
            self.earlier_runs.retain(|run| *run != bench.run);
            if self.earlier_runs.len() >= MAX_EARLIER_RUNS {
                self.earlier_runs.remove(0);
            }
            self.earlier_runs.push(before.run);
        }
    }

    /// What a person is told, with the way out.
    pub fn complaint(&self) -> Option<String> {
        let owner = self
            .owner
            .as_ref()
            .map_or("one".to_owned(), Bench::to_string);
        match &self.dispute {
            Dispute::Undisputed => None,
            Dispute::Replaced { by } => Some(format!(
                "another bench has this address: it was {owner}, and is now {by}. If that is meant, \
                 acknowledge this alarm, which accepts the new one. If not, stop it first. \
                 Until then the old bench's alarms stay"
            )),
            Dispute::Contested { by, .. } => Some(format!(
                "two benches have this address: {owner}, and {by}. Only the one that had it is \
                 listened to and commanded. Stop the wrong one, and then acknowledge this alarm, \
                 which accepts the bench that answers"
            )),
        }
    }
}

pub(super) fn barred(cause: &str) -> Verdict {
    Verdict::Barred(format!(
        "{cause}: stop the wrong bench, and then acknowledge the station's alarm"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A letter is an identity, or `o` for an older station, and a digit is a run. `+` is a twin.
    fn verdicts(story: &str) -> String {
        let mut claim = Claim::default();
        let mut verdicts = String::new();
        for word in story.split(' ') {
            let &[name, run] = word.as_bytes() else {
                claim.see_twin("elsewhere".to_owned());
                continue;
            };
            let identity = (name != b'o').then_some([name; 16]);
            let bench = Bench {
                identity,
                run: run.into(),
                place: word.to_owned(),
            };
            let verdict = claim.meet(&bench);
            let after = claim.clone();
            assert_eq!(
                (claim.meet(&bench), &claim),
                (verdict.clone(), &after),
                "{story}"
            );
            verdicts.push(match verdict {
                Verdict::Owner => 'O',
                Verdict::Newcomer => 'N',
                Verdict::Barred(_) => '-',
            });
        }
        verdicts
    }

    #[test]
    fn only_the_bench_that_had_the_address_is_its_owner() {
        for (story, expected) in [
            ("a1 a2 a3", "OOO"),
            ("o1 o2 a3", "OOO"),
            ("a1 o2", "ON"),
            ("a1 b2 b3 a4 b5 a6", "ONNO-O"),
            ("a1 b2 + b2 a3", "ON-O"),
            // Until the twin is known to differ, a new run may be its.
            ("a1 + a1 a2 b3 a2", "OO--O"),
            ("a1 a2 a1 a2 b3 a4 a1", "OOO---O"),
            ("o1 + o1 o2", "OO-"),
            ("o1 + a2 o3", "O-O"),
            ("+ a1 b2", "--"),
        ] {
            assert_eq!(verdicts(story), expected, "{story}");
        }
    }
}
