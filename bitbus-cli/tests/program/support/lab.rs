//! A scratch directory, and the ways to run the program in it.

use super::{Cable, PROGRAM, Process, eventually, python_tool};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;

/// A scratch directory in which the program runs. All `arguments` here are split at spaces.
#[derive(Clone)]
pub struct Lab {
    folder: Arc<tempfile::TempDir>,
    program: PathBuf,
}

/// What a command that has ended left behind.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

/// Files.
impl Lab {
    pub fn new() -> Self {
        Self {
            folder: Arc::new(tempfile::tempdir().unwrap()),
            program: PROGRAM.into(),
        }
    }

    /// The same directory, with another build of the program.
    pub fn with_program(&self, program: impl Into<PathBuf>) -> Self {
        Self {
            folder: self.folder.clone(),
            program: program.into(),
        }
    }

    pub fn program(&self) -> &Path {
        &self.program
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        // Renamed into place, so that a station never sees half of it.
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(".new"), content).unwrap();
        fs::rename(self.path(".new"), self.path(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.path(name)).ok()
    }

    #[track_caller]
    pub fn read_text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Whether the file exists and has just this content.
    pub fn holds(&self, name: &str, content: impl AsRef<[u8]>) -> bool {
        self.read(name).as_deref() == Some(content.as_ref())
    }

    #[track_caller]
    pub fn wait_until_holds(&self, name: &str, content: impl AsRef<[u8]>) {
        eventually(name, || self.holds(name, &content));
    }

    /// What is in `folder`, in order. Nothing, if it does not exist.
    pub fn names(&self, folder: &str) -> Vec<String> {
        let entries = self.path(folder).read_dir().into_iter().flatten();
        let mut names: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    /// The bytes of all the files in `folder`, which may come and go meanwhile.
    pub fn size_of(&self, folder: &str) -> usize {
        let names = self.names(folder);
        let read = |name| self.read(&format!("{folder}/{name}"));
        names.iter().filter_map(read).map(|file| file.len()).sum()
    }

    /// Two serial ports here that are wired together.
    pub fn cable(&self, one_end: &str, other_end: &str) -> Cable {
        Cable::new([&self.path(one_end), &self.path(other_end)])
    }
}

/// Commands that end by themselves.
impl Lab {
    pub fn command(&self, program: impl AsRef<Path>, arguments: &str) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .args(arguments.split_whitespace())
            .current_dir(self.folder.path())
            .stdin(Stdio::null())
            .env("no_proxy", "*")
            .env_remove("STATE_DIRECTORY")
            .env_remove("BITBUS_TOKEN")
            .env_remove("BITBUS_READ_TOKEN");
        command
    }

    /// Runs an outside program, which must succeed, and returns its standard output.
    #[track_caller]
    pub fn tool(&self, program: impl AsRef<Path>, arguments: &str) -> String {
        output_of(&mut self.command(program, arguments))
    }

    /// Runs a script with the Python of `.ci/run`, and checks all that it prints.
    #[track_caller]
    pub fn python_prints(&self, arguments: &str, expected: &str) {
        assert_eq!(self.tool(python_tool("python"), arguments), expected);
    }

    pub fn run(&self, arguments: &str) -> Ran {
        let output = self.command(&self.program, arguments).output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end().to_owned();
        Ran {
            code: output.status.code(),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }

    pub fn succeeds(&self, arguments: &str) -> bool {
        self.run(arguments).code == Some(0)
    }

    /// Asserts that the command succeeds, and returns its standard output.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let ran = self.run(arguments);
        assert_eq!(ran.code, Some(0), "{arguments}: {ran:?}");
        ran.out
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(&format!("{arguments} --json"))).unwrap()
    }

    /// Asserts the command's exit code, and that its standard error has `words`.
    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32, words: &str) {
        let ran = self.run(arguments);
        assert!(
            ran.code == Some(code) && ran.err.contains(words),
            "{arguments}: {ran:?}"
        );
    }

    /// Reads the points of `target`, which is `--line URL ADDRESS` or the like, until they show
    /// `words`.
    #[track_caller]
    pub fn wait_until_read(&self, target: &str, words: &str) {
        let read = format!("read {target}");
        eventually(words, || self.run(&read).out.contains(words));
    }
}

/// Commands that run until they are stopped.
impl Lab {
    pub fn start(&self, arguments: &str) -> Process {
        Process::start(self.command(&self.program, arguments))
    }

    /// Station 7, with its files in `station`. Further flags may follow the `line`.
    pub fn station(&self, line: &str) -> Process {
        let station = self.start(&format!("station --line {line} --address 7 --dir station"));
        station.wait_for("station 7 is on");
        station
    }

    /// The master of station 7, with its files in `master`. Further flags may follow the `line`.
    pub fn master(&self, line: &str) -> Process {
        let master = self.start(&format!("master --line {line} --stations 7 --dir master"));
        master.wait_for("polling");
        master
    }

    /// `bitbus simulate`, on free ports.
    pub fn simulator(&self) -> Simulator {
        self.simulator_on(0, 0)
    }

    pub fn simulator_on(&self, supply_port: u16, chamber_port: u16) -> Simulator {
        let arguments = format!("simulate --supply {supply_port} --chamber {chamber_port}");
        let process = self.start(&arguments);
        Simulator {
            supply: process.rest_of_line("a simulated supply is at "),
            chamber: process.rest_of_line("a simulated chamber is at "),
            _process: process,
        }
    }
}

/// The simulated instruments and their URLs. They stop when this is dropped.
pub struct Simulator {
    pub supply: String,
    pub chamber: String,
    _process: Process,
}

impl Simulator {
    /// The example `station.toml`, with these instruments and on `line`.
    pub fn example_station(&self, line: &str) -> String {
        super::EXAMPLE_STATION
            .replace("tcp-listen://127.0.0.1:4149", line)
            .replace("tcp://127.0.0.1:5025\"", &format!("{}\"", self.supply))
            .replace("tcp://127.0.0.1:5020\"", &format!("{}\"", self.chamber))
    }
}

/// Runs `command`, which must succeed, and returns its standard output.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let out = String::from_utf8_lossy(&output.stdout);
    let err = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {out}{err}");
    out.into_owned()
}
