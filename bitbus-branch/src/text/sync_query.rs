//! A question whose answer never changes, which shows for certain where the late answers end.
//!
//! Instruments answer in order. So once the answer to `*IDN?` has come, every question before it
//! has been answered or never will be. But an `*IDN?` can be late too, and its answer then says
//! nothing of a question that was asked after it. So they are counted:
//!
//! | Sent | Heard | `unseen` | `stale` |
//! | --- | --- | --- | --- |
//! | `VOLT?` | nothing in time | 0 | `Some(0)`: out of step |
//! | `*IDN?` | nothing in time | 1 | `Some(0)` |
//! | `*IDN?` | `12.0`, and then the known answer | 1 | `None`: in step |
//! | `CURR?` | nothing in time | 1 | `Some(1)`: the next known answer may be the old one |

use super::lines::{Lines, UNIT};
use crate::instrument::Care;
use crate::transport::{Conversation, NoAnswer};
use tokio::time::Instant;

/// No instrument queues more questions than this, so older ones are taken to be lost.
const MAX_QUEUED: u32 = 32;
/// After this many tries in a row that brought only other answers, it is another instrument.
const MAX_WRONG_ANSWERS: u32 = 3;

pub(super) struct SyncQuery {
    question: String,
    /// `None` until it has been learnt from this instrument.
    answer: Option<Vec<u8>>,
    count: Count,
    /// Tries in a row that brought only other answers.
    wrong_answers: u32,
}

#[derive(Default)]
struct Count {
    /// Sync queries whose answers may still come.
    unseen: u32,
    /// While a question is unanswered: how many of those were sent before it, and so prove nothing.
    stale: Option<u32>,
}

impl Count {
    fn note_known_answer(&mut self) {
        self.unseen -= 1;
        self.stale = self.stale.and_then(|stale| stale.checked_sub(1));
    }
}

impl SyncQuery {
    pub fn new(question: &str) -> Self {
        Self {
            question: question.to_owned(),
            answer: None,
            count: Count::default(),
            wrong_answers: 0,
        }
    }

    pub fn question(&self) -> &str {
        &self.question
    }

    pub fn is_known(&self) -> bool {
        self.answer.is_some()
    }

    pub fn is_in_step(&self) -> bool {
        self.count.stale.is_none()
    }

    /// The instrument may be another one, with another answer.
    pub fn forget(&mut self) {
        *self = Self::new(&self.question);
    }

    /// Something else is about to be asked.
    pub fn note_asking(&mut self) {
        self.count.stale = Some(self.count.unseen);
    }

    /// That was answered in step, so all that was sent before it is over.
    pub fn note_answered(&mut self) {
        self.count = Count::default();
    }

    /// Its own answer, for a point that has it as its question.
    pub async fn ask(
        &mut self,
        conversation: &mut Conversation<Lines>,
    ) -> Result<Vec<u8>, NoAnswer> {
        // This makes it ask, even in step.
        self.count.stale.get_or_insert(0);
        self.catch_up(conversation).await?;
        Ok(self.answer.clone().unwrap_or_default())
    }

    /// Returns once no answer but its own can be on its way. Those are ignored from then on.
    pub async fn catch_up(
        &mut self,
        conversation: &mut Conversation<Lines>,
    ) -> Result<(), NoAnswer> {
        conversation.framing.ignored = None;
        if self.wrong_answers >= MAX_WRONG_ANSWERS {
            self.forget();
        }
        let request = conversation.framing.request(&self.question);

        if self.is_known() {
            if !conversation.is_in_step(UNIT) || conversation.needs_proof() {
                self.count.stale.get_or_insert(self.count.unseen);
            }
            if !self.is_in_step() {
                self.ask_until_in_step(conversation, &request).await?;
            }
            conversation.clear_pending(UNIT);
        } else {
            self.answer = Some(conversation.ask(UNIT, &request, Care::Proven).await?);
            self.note_answered();
        }
        conversation.framing.ignored.clone_from(&self.answer);
        Ok(())
    }

    async fn ask_until_in_step(
        &mut self,
        conversation: &mut Conversation<Lines>,
        request: &[u8],
    ) -> Result<(), NoAnswer> {
        let known = self.answer.as_deref().unwrap_or_default();
        let mut last_asked = Instant::now();
        while self.count.stale.is_some() {
            self.count.unseen = MAX_QUEUED.min(self.count.unseen + 1);
            last_asked = Instant::now();
            let mut heard_other = false;
            let outcome = conversation
                .ask_until(UNIT, request, known, &mut heard_other)
                .await;
            conversation.has_slipped |= heard_other;
            if let Err(no_answer) = outcome {
                self.wrong_answers += u32::from(heard_other);
                return Err(no_answer);
            }
            self.wrong_answers = 0;
            self.count.note_known_answer();

            // Those that are still queued would make the next question late.
            for _ in 0..MAX_QUEUED {
                if self.count.unseen == 0 {
                    break;
                }
                match conversation.overhear(UNIT).await? {
                    Some(answer) if answer == known => self.count.note_known_answer(),
                    Some(_) => {}
                    None => break,
                }
            }
        }
        conversation.note_proof(last_asked.elapsed().min(conversation.timeout));
        Ok(())
    }
}
