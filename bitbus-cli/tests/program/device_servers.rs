//! Debian's ser2net, in front of a pty.

use crate::support::*;

struct Ser2net {
    /// The same port as raw TCP, as telnet and by RFC 2217.
    places: [String; 3],
    _process: Process,
}

/// Connecting would take its serial port.
fn listens(port: u16) -> bool {
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    table.contains(&format!(":{port:04X} 00000000:0000 0A"))
}

impl Ser2net {
    fn start(lab: &Lab) -> Self {
        let ports = [(); 3].map(|()| free_port());
        let connection = |(kind, port): (&str, u16)| {
            let device = lab.path("near");
            format!(
                "connection: &c{port}\n  accepter: {kind}tcp,127.0.0.1,{port}\n  connector: serialdev(nouucplock),{},9600n81,local\n  options:\n    chardelay: false\n",
                device.display()
            )
        };
        lab.write(
            "ser2net.yaml",
            ["", "telnet,", "telnet(rfc2217),"]
                .into_iter()
                .zip(ports)
                .map(connection)
                .collect::<String>(),
        );
        let process =
            Process::start(lab.command("/usr/sbin/ser2net", "-d -c ser2net.yaml -P ser2net.pid"));
        eventually("ser2net", || ports.iter().all(|port| listens(*port)));
        Self {
            places: ports.map(|port| format!("127.0.0.1:{port}")),
            _process: process,
        }
    }
}

#[test]
#[ignore = "needs ser2net"]
fn every_mode_carries_every_byte_or_names_the_right_url() {
    let lab = Lab::new();
    let _cable = Cable::new([&lab.path("near"), &lab.path("far")], false);
    let (
        _station,
        Ser2net {
            places: [raw, telnet, rfc2217],
            ..
        },
    ) = (lab.station("serial:far"), &Ser2net::start(&lab));
    lab.write(
        "all",
        [bytes(3000), vec![0xff; 300], b"\r\0\r\n".repeat(50)].concat(),
    );
    let carries = |line: &str| {
        let line = format!("--line {line}timeout=500ms 7");
        // It lets go of its port a moment after its last client.
        eventually("a free port", || {
            lab.run(&format!("put {line} all")).code == Some(0)
        });
        eventually("a free port", || {
            lab.run(&format!("get {line} all back")).code == Some(0)
        });
        assert_eq!(lab.read("back"), lab.read("all"));
        std::fs::remove_file(lab.path("back")).unwrap();
    };
    carries(&format!("tcp://{raw}?"));
    carries(&format!("rfc2217://{telnet}?"));
    carries(&format!("rfc2217://{rfc2217}?baud=57600&"));
    for (line, mend) in [
        (format!("tcp://{rfc2217}"), "write rfc2217://"),
        (format!("rfc2217://{raw}"), "write tcp://"),
    ] {
        eventually(mend, || {
            let ran = lab.run(&format!("cmd --line {line} 7 0"));
            assert_eq!(ran.code, Some(3), "{ran:?}");
            ran.err.contains(mend)
        });
    }

    let master = lab.master(&format!("rfc2217://{rfc2217}?baud=230400"));
    master.wait_for("station 7 is awake");
    let port = rustix::fs::open(
        lab.path("near"),
        rustix::fs::OFlags::NOCTTY,
        rustix::fs::Mode::empty(),
    );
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
    let Ser2net {
        places: [raw, _, rfc2217],
        ..
    } = &Ser2net::start(&lab);
    let master = lab.master(&format!("tcp://{raw}"));
    for line in [format!("tcp://{raw}"), format!("rfc2217://{rfc2217}")] {
        lab.fails(&format!("cmd --line {line} 7 0"), 3, "Device open failure");
    }
    let _cable = Cable::new([&lab.path("near"), &lab.path("far")], false);
    let _station = lab.station("serial:far");
    master.wait_for("station 7 is awake");
    let log = master.log();
    assert!(
        log.matches("the line is").count() == 2 && log.contains("Device open failure"),
        "{log}"
    );
}
