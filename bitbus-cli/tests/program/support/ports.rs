//! TCP ports for tests that run side by side.
//!
//! No test chooses a port. Most listen on [`LISTEN`] or another port 0, and read from the log which
//! port the program got. A test reserves a port instead where that cannot work:
//!
//! - the port must be known before its server starts, or while the server is down;
//! - the server cannot say which port it got, as with a released program or an outside one.

use std::cell::RefCell;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use tokio::net::TcpSocket;

/// A line that listens on a free port. `Process::line` then gives the other end.
pub const LISTEN: &str = "tcp-listen://127.0.0.1:0";

thread_local! {
    /// Each test has a thread of its own, so these are closed when the test ends.
    static RESERVATIONS: RefCell<Vec<TcpSocket>> = const { RefCell::new(Vec::new()) };
}

/// A port on loopback that is this test's until it ends.
///
/// A socket stays bound to it but does not listen. So the system gives the port to nobody else, and
/// refuses connections to it. Linux still lets a server with `SO_REUSEADDR` bind it and listen.
pub fn reserved_port() -> u16 {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let port = socket.local_addr().unwrap().port();
    RESERVATIONS.with_borrow_mut(|sockets| sockets.push(socket));
    port
}

/// The two ends of a TCP line on a reserved port: the one that listens and the one that connects.
pub fn reserved_line() -> (String, String) {
    let port = reserved_port();
    let listen = format!("tcp-listen://127.0.0.1:{port}");
    let connect = format!("tcp://127.0.0.1:{port}");
    (listen, connect)
}

/// A listener on a free port, and its address as `127.0.0.1:PORT`.
pub fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

/// The `HOST:PORT` of a URL that has nothing after them.
pub fn address_of(url: &str) -> &str {
    let (_scheme, address) = url.split_once("://").unwrap();
    address
}

pub fn connect_to(url: &str) -> TcpStream {
    TcpStream::connect(address_of(url)).unwrap()
}
