//! The station's side of the protocol. It needs no heap.
//!
//! A driver gives a [`Node`] each frame and carries out the [`Action`] that it returns. It then
//! calls [`Node::advance`], which gives out the answer when that is due, and calls it again by
//! [`Node::deadline`].
//!
//! The node starts commands and does not run them. [`Clock`] and [`points`] help a driver to run
//! the framework's own. The [crate's front page](crate) has an example.
//!
//! # States
//!
//! ```text
//! no link --SNRM--> plain link --hello--> extended link
//! ```
//!
//! A plain link has RAC, the paper's nine functions and raw messages. An extended one has tagged
//! orders too. DISC, another SNRM, a reset or a frame that makes no sense ends either, and the node
//! then forgets every reply that it owes on that link. Mailboxes outlast it, until they are
//! reclaimed.
//!
//! # The path of a command
//!
//! 1. [`Node::handle_frame`] gives the frame to the link, which delivers its message only if it has
//!    the next number. **A repeated frame stops here, which is why no command runs twice.**
//! 2. The message's task says what it is. On task 10 its fragments are joined and checked.
//! 3. If the station has the function and room to run it, the driver gets [`Action::Command`] with
//!    a [`Receipt`]. Otherwise the node itself replies that nothing ran.
//! 4. [`Node::advance`] holds the turn's answer back for up to 2 ms, so that a quick handler's reply
//!    is in it. A slow handler's reply waits until the master asks again.
//! 5. The driver gives [`Node::reply`] the receipt and the result. The receipt of a tagged order or
//!    a single message names its link, so if that has ended the reply is dropped, and cannot be
//!    taken for one to the next link's orders. That of a command by the paper's functions names a
//!    mailbox instead, which was made for this command alone and is read only by its token.
//!
//! The node takes an order only if it has room for the reply. Otherwise it says RNR, and the master
//! sends that frame again later.
//!
//! # Files
//!
//! | File | Job |
//! | --- | --- |
//! | `node.rs` | The link, the choice of task, and when to answer |
//! | `action.rs`, `settings.rs` | What the driver is asked to do, and what it says that it can do |
//! | `rac.rs`, `functions.rs`, `tagged.rs` | Task 0, tasks 1 to 9, and task 10 |
//! | `replies.rs` | The replies that are a single message |
//! | `objects.rs`, `pool_objects.rs` | Segments and mailboxes, and a table of them with no heap |
//! | `broadcasts.rs` | Which broadcasts were heard |
//! | `line_watch.rs` | A wrong baud rate, and a second station with this address |
//! | `clock.rs`, `points.rs` | For drivers: the time of day, and the functions on points |

mod action;
mod broadcasts;
mod clock;
mod functions;
mod line_watch;
mod node;
mod objects;
pub mod points;
mod pool_objects;
mod rac;
mod replies;
mod settings;
mod tagged;

pub use action::{Action, MessageReceipt, Receipt, Reset, Warning};
pub use clock::Clock;
pub use node::{Node, StationCounters};
pub use objects::{Buffer, Objects};
pub use pool_objects::{PoolObjects, RequestState};
pub use rac::{Access, Space};
pub use settings::{Effect, NotStarted, Settings};
