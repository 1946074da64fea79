//! `tcp-listen://`: a line made of the connections that come to one port.
//!
//! What the connections mean depends on who attaches to the line.
//!
//! **For a master they are one bus.** The listener learns which connection each station is on from
//! the answer to a DISC, the frame that begins every link, and then sends that station's frames
//! there alone. Say that bench 27 restarts, and connects anew while its old connection lingers:
//!
//! 1. The master's polls go to the old connection, unanswered, until it gives the link up.
//! 2. Its next DISC goes to every connection. The new one answers, but the address is still the
//!    old one's, so that answer is dropped.
//! 3. The old connection leaves more DISCs unanswered, and its route is forgotten. The next answer
//!    makes the new connection the *holder* of 27.
//!
//! A connection that answers for an address which another holds is a *rival*. If both keep
//! answering, two benches have one address, and they are *twins*: see [`Twins`](super::Twins).
//!
//! **A station serves one master at a time**, since two on one link would get each other's replies.
//! The others wait, and are told that it is busy. When the one that is served falls silent, the
//! newest that has spoken takes its place.
//!
//! | File | Job |
//! | --- | --- |
//! | `acceptor` | Accepts connections, has their keys checked, and logs refusals |
//! | `listener` | The line: reads and writes the connections |
//! | `routes` | Which connection holds each address, and its rivals |
//! | `probe` | When to ask an idle connection whether it is a twin |

mod acceptor;
mod listener;
mod probe;
mod routes;

pub(super) use acceptor::Acceptor;
pub(super) use listener::Listener;
