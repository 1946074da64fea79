//! A question whose answer never changes, which marks where the late answers end.

use super::lines::Lines;
use crate::transport::{Care, Conversation, Silence};
use tokio::time::Instant;

/// A text instrument is alone on its port.
pub(super) const UNIT: u8 = 0;
/// No instrument queues more questions than this, so older ones are taken to be lost.
const MAX_QUEUED: u32 = 32;

const MAX_STRANGERS: u32 = 3;

#[derive(Default)]
pub(super) struct Marker {
    pub query: String,
    answer: Option<Vec<u8>>,
    /// Markers whose answers may still come.
    unseen: u32,
    /// While a question is unanswered: how many of those were sent before it, and so prove nothing.
    stale: Option<u32>,
    /// Tries in a row that brought only other answers.
    strangers: u32,
}

impl Marker {
    pub fn new(query: &str) -> Self {
        Self {
            query: query.to_owned(),
            ..Self::default()
        }
    }

    pub fn is_known(&self) -> bool {
        self.answer.is_some()
    }

    pub fn is_in_step(&self) -> bool {
        self.stale.is_none()
    }

    /// Returns once no answer but a marker's can be on its way. Those are ignored from then on.
    pub async fn catch_up(
        &mut self,
        conversation: &mut Conversation<Lines>,
    ) -> Result<(), Silence> {
        let request = [&*self.query, &conversation.framing.terminator]
            .concat()
            .into_bytes();
        conversation.framing.ignored = None;
        if self.strangers >= MAX_STRANGERS {
            // Only one late answer can be owed, so this is another instrument.
            *self = Self::new(&self.query);
        }
        let Some(known) = &self.answer else {
            self.answer = Some(conversation.ask(UNIT, &request, Care::Proven).await?);
            conversation.framing.ignored.clone_from(&self.answer);
            self.answered();
            return Ok(());
        };
        if !conversation.is_in_step(UNIT) || conversation.needs_proof() {
            self.stale.get_or_insert(self.unseen);
        }
        let is_proof = self.stale.is_some();
        let mut last_asked = Instant::now();
        while let Some(stale) = self.stale {
            self.unseen = MAX_QUEUED.min(self.unseen + 1);
            let mut heard_other = false;
            last_asked = Instant::now();
            let outcome = conversation
                .ask_until(UNIT, &request, known, &mut heard_other)
                .await;
            self.strangers = if outcome.is_ok() {
                0
            } else {
                self.strangers + u32::from(heard_other)
            };
            conversation.has_slipped |= heard_other;
            outcome?;
            (self.unseen, self.stale) = (self.unseen - 1, stale.checked_sub(1));
            // Those that are queued would make the next question late.
            for _ in 0..MAX_QUEUED {
                let answer = if self.unseen > 0 {
                    conversation.overhear(UNIT).await?
                } else {
                    None
                };
                let Some(answer) = answer else { break };
                if answer == *known {
                    (self.unseen, self.stale) =
                        (self.unseen - 1, self.stale.and_then(|it| it.checked_sub(1)));
                }
            }
        }
        if is_proof {
            conversation.note_proof(last_asked.elapsed().min(conversation.timeout));
        }
        conversation.cancel_debts(UNIT);
        conversation.framing.ignored.clone_from(&self.answer);
        Ok(())
    }

    /// Something else is about to be asked.
    pub fn asking(&mut self) {
        self.stale = Some(self.unseen);
    }

    /// It was answered in step, so all that was sent before it is over.
    pub fn answered(&mut self) {
        (self.unseen, self.stale) = (0, None);
    }

    /// The marker's own answer, for a point that has it as its question.
    pub async fn ask(
        &mut self,
        conversation: &mut Conversation<Lines>,
    ) -> Result<Vec<u8>, Silence> {
        self.stale.get_or_insert(0);
        self.catch_up(conversation)
            .await
            .map(|()| self.answer.clone().unwrap_or_default())
    }
}
