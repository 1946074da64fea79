//! Keeps work from a bench that has taken another's address.
//!
//! An [`AlarmBoard`](crate::alarms::AlarmBoard) finds out who is at the far end of each link, and
//! posts its verdict here. While an address is *guarded*, a link to it carries nothing but that
//! question until the verdict is in. A verdict names its link, and work is submitted to that link
//! and no other, so no other bench can slip in between. Without a board, all work is admitted.

mod verdicts;
mod waiting;

pub(crate) use verdicts::{Admission, Admissions, Verdict, disputed};
