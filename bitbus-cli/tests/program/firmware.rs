//! The firmware example on an emulated Cortex-M0, with the stock program as its master.
//! `.ci/check-firmware` builds it and names it in `BITBUS_FIRMWARE`.

use crate::support::*;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::{Duration, SystemTime};

const RAM_BYTES: usize = 4096;
/// What `cortex-m-rt` fills the unused stack with.
const PAINT: u8 = 0xcc;

struct Board {
    lab: Lab,
    port: u16,
    _qemu: Process,
}

fn firmware() -> String {
    std::env::var("BITBUS_FIRMWARE").expect("run this by .ci/check-firmware")
}

impl Board {
    fn start() -> Self {
        let lab = Lab::new();
        let port = reserved_port();
        let arguments = format!(
            "-M microbit -nic none -display none -monitor unix:monitor,server=on,wait=off \
             -serial tcp:127.0.0.1:{port},server=on,wait=off,nodelay=on -kernel"
        );
        let mut qemu = lab.command("qemu-system-arm", &arguments);
        qemu.arg(firmware());
        let board = Self {
            _qemu: Process::start(qemu),
            lab,
            port,
        };
        eventually("the board's answer", || board.answers());
        board
    }

    /// The emulator may stall for longer than a real board would.
    fn line(&self) -> String {
        format!("tcp://127.0.0.1:{}?timeout=500ms", self.port)
    }

    fn run(&self, arguments: &str) -> Ran {
        self.lab.run(&format!("{arguments} --line {}", self.line()))
    }

    fn answers(&self) -> bool {
        self.run("cmd 27 0").code == Some(0)
    }

    #[track_caller]
    fn ok(&self, arguments: &str) -> String {
        self.lab.ok(&format!("{arguments} --line {}", self.line()))
    }

    /// The RAM that has ever been used. Its variables are at the bottom, and its stack at the top.
    fn ram_used(&self) -> usize {
        let mut monitor = UnixStream::connect(self.lab.path("monitor")).unwrap();
        writeln!(monitor, "memsave 0x20000000 {RAM_BYTES} \"ram\"").unwrap();
        eventually("the dump", || {
            self.lab
                .read("ram")
                .is_some_and(|ram| ram.len() == RAM_BYTES)
        });
        let ram = self.lab.read("ram").unwrap();
        let untouched = ram
            .iter()
            .skip_while(|byte| **byte != PAINT)
            .take_while(|byte| **byte == PAINT);
        // A gap further up is an unwritten part of a buffer, and means that the stack ran out.
        assert!(
            ram[..32].contains(&PAINT),
            "the stack has reached the variables"
        );
        RAM_BYTES - untouched.count()
    }
}

/// The end of the last segment of an ELF file that is loaded into flash.
fn flash_used(elf: &[u8]) -> usize {
    const HEADER_BYTES: usize = 32;
    const PT_LOAD: usize = 1;
    let word = |at: usize| u32::from_le_bytes(elf[at..at + 4].try_into().unwrap()) as usize;
    let first_header = word(28);
    let header_count = usize::from(elf[44]);

    let mut end = 0;
    for index in 0..header_count {
        let header = first_header + index * HEADER_BYTES;
        let physical_address = word(header + 12);
        let size_in_file = word(header + 16);
        if word(header) == PT_LOAD && size_in_file > 0 {
            end = end.max(physical_address + size_in_file);
        }
    }
    end
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn the_example_serves_the_stock_program_within_its_memory() {
    let board = Board::start();
    check_points_and_commands(&board);
    check_that_the_pump_stops(&board);
    check_time_and_records(&board);

    let flash = flash_used(&std::fs::read(firmware()).unwrap());
    let ram = board.ram_used();
    println!("flash: {flash} bytes; RAM, with the deepest stack: {ram} bytes");
    assert!((10_000..32_000).contains(&flash) && (2000..4000).contains(&ram));
}

fn check_points_and_commands(board: &Board) {
    let found = board.ok("scan --stations 26-28");
    assert!(
        found.contains("27") && found.contains("pump") && !found.contains("26"),
        "{found}"
    );
    assert!(board.ok("read 27 dose").contains("500"));
    assert!(board.ok("write 27 dose 60000").contains("60000"));
    let refused = board.run("write 27 dose 60001");
    assert!(
        refused.code == Some(4) && refused.err.contains("range"),
        "{refused:?}"
    );
    assert_eq!(
        board.ok(&format!("cmd 27 0 {}", "7e".repeat(127))),
        "7e".repeat(127)
    );
}

/// A reset ends the first dose, and the loss of the master the second.
fn check_that_the_pump_stops(board: &Board) {
    let is_running = || board.ok("read 27 running").contains("true");
    board.ok("cmd 27 0x10");
    assert!(is_running());
    assert_eq!(board.run("cmd 27 0x10").code, Some(4));
    board.ok("reset 27");
    assert!(!is_running());
    board.ok("cmd 27 0x10");
    let mut line = TcpStream::connect(("127.0.0.1", board.port)).unwrap();
    line.write_all(&bytes(20_000)).unwrap();
    // Garbage is no master, and draws no answer.
    line.set_read_timeout(Some(Duration::from_secs(8))).unwrap();
    assert_eq!(
        line.read(&mut [0]).unwrap_err().kind(),
        std::io::ErrorKind::WouldBlock
    );
    drop(line);
    eventually("the end of the garbage", || board.answers());
    assert!(!is_running());
}

/// Each dose has left a record of how long it lasted.
fn check_time_and_records(board: &Board) {
    let lab = &board.lab;
    let master = Service::of(lab.start(&format!(
        "master --line {} --stations 27 --dir lab --http 0",
        board.line()
    )));
    master.process.wait_for_count("archived 27/", 2);
    let time = lab.json(&format!("time {} 27", master.via()));
    assert!(
        time["synchronised"] == true && time["offset"].as_f64().unwrap().abs() < 0.5,
        "{time}"
    );
    let names = lab.names("lab/archive/27");
    let stamp = |time| {
        humantime::format_rfc3339_micros(time)
            .to_string()
            .replace(['-', ':'], "")
    };
    let recently = stamp(SystemTime::now() - Duration::from_secs(300))..stamp(SystemTime::now());
    assert!(
        !names.is_empty()
            && names
                .iter()
                .all(|name| recently.contains(name) && name.ends_with("Z-micros.u64")),
        "{names:?}"
    );
    let second = lab.read(&format!("lab/archive/27/{}", names[1])).unwrap();
    let seconds = u64::from_le_bytes(second.try_into().unwrap()) as f64 / 1e6;
    assert!(
        (5.0..7.5).contains(&seconds),
        "the pump ran for {seconds} s without its master"
    );
}
