//! Debian's ser2net, in front of a pty.

use crate::support::*;
use rustix::fs::{Mode, OFlags};

/// One serial port at three addresses, each with its own protocol.
struct Ser2net {
    raw: String,
    telnet: String,
    rfc2217: String,
    _process: Process,
}

/// Asks the kernel, since to connect would take the server's serial port.
fn listens(port: u16) -> bool {
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    table.contains(&format!(":{port:04X} 00000000:0000 0A"))
}

impl Ser2net {
    /// Serves the port `near`.
    fn start(lab: &Lab) -> Self {
        let ports = [reserved_port(), reserved_port(), reserved_port()];
        let device = lab.path("near");
        let mut config = String::new();
        for (kind, port) in ["", "telnet,", "telnet(rfc2217),"].into_iter().zip(ports) {
            config += &format!(
                "connection: &c{port}\n  accepter: {kind}tcp,127.0.0.1,{port}\n  connector: serialdev(nouucplock),{},9600n81,local\n  options:\n    chardelay: false\n",
                device.display()
            );
        }
        lab.write("ser2net.yaml", config);

        let command = lab.command("/usr/sbin/ser2net", "-d -c ser2net.yaml -P ser2net.pid");
        let process = Process::start(command);
        eventually("ser2net", || ports.into_iter().all(listens));
        let [raw, telnet, rfc2217] = ports.map(|port| format!("127.0.0.1:{port}"));
        Self {
            raw,
            telnet,
            rfc2217,
            _process: process,
        }
    }
}

#[test]
#[ignore = "needs ser2net"]
fn every_mode_carries_every_byte_or_names_the_right_url() {
    let lab = Lab::new();
    let _cable = lab.cable("near", "far");
    let _station = lab.station("serial:far");
    let Ser2net {
        raw,
        telnet,
        rfc2217,
        ..
    } = &Ser2net::start(&lab);
    lab.write(
        "all",
        [bytes(3000), vec![0xff; 300], b"\r\0\r\n".repeat(50)].concat(),
    );
    let carries = |line: &str| {
        let line = format!("--line {line}timeout=500ms 7");
        // It lets go of its port a moment after its last client.
        eventually("a put", || lab.succeeds(&format!("put {line} all")));
        eventually("a get", || lab.succeeds(&format!("get {line} all back")));
        assert_eq!(lab.read("back"), lab.read("all"));
        std::fs::remove_file(lab.path("back")).unwrap();
    };
    carries(&format!("tcp://{raw}?"));
    carries(&format!("rfc2217://{telnet}?"));
    carries(&format!("rfc2217://{rfc2217}?baud=57600&"));
    for (line, remedy) in [
        (format!("tcp://{rfc2217}"), "write rfc2217://"),
        (format!("rfc2217://{raw}"), "write tcp://"),
    ] {
        eventually(remedy, || {
            let ran = lab.run(&format!("cmd --line {line} 7 0"));
            assert_eq!(ran.code, Some(3), "{ran:?}");
            ran.err.contains(remedy)
        });
    }

    let master = lab.master(&format!("rfc2217://{rfc2217}?baud=230400"));
    master.wait_for("station 7 is awake");
    let port = rustix::fs::open(lab.path("near"), OFlags::NOCTTY, Mode::empty());
    // ser2net keeps all but root out.
    if let Ok(port) = port {
        assert_eq!(
            rustix::termios::tcgetattr(port).unwrap().output_speed(),
            230_400
        );
    }
    assert!(!master.log().contains("yourself"));
}

#[test]
#[ignore = "needs ser2net"]
fn a_server_with_no_adapter_is_one_outage_in_its_own_words() {
    let lab = Lab::new();
    let Ser2net { raw, rfc2217, .. } = &Ser2net::start(&lab);
    let master = lab.master(&format!("tcp://{raw}"));
    for line in [format!("tcp://{raw}"), format!("rfc2217://{rfc2217}")] {
        lab.fails(&format!("cmd --line {line} 7 0"), 3, "Device open failure");
    }
    let _cable = lab.cable("near", "far");
    let _station = lab.station("serial:far");
    master.wait_for("station 7 is awake");
    assert_eq!(master.count("the line is"), 2);
    assert_contains(&master.log(), "Device open failure");
}
