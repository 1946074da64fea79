//! Instruments that remember what they were told, so that two programs can be compared.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

/// Serves each connection in a thread, and returns the port.
fn listen(serve: impl Fn(TcpStream) -> io::Result<()> + Clone + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream));
        }
    });
    port
}

/// `NAME VALUE` sets, and `NAME?` asks.
#[derive(Clone, Default)]
pub struct TextMock {
    values: Arc<Mutex<BTreeMap<String, String>>>,
    is_deaf: Arc<AtomicBool>,
}

impl TextMock {
    pub fn with(values: &[(&str, &str)]) -> Self {
        let mock = Self::default();
        for (name, value) in values {
            mock.set(name, value);
        }
        mock
    }

    pub fn set(&self, name: &str, value: &str) {
        self.values
            .lock()
            .unwrap()
            .insert(name.to_owned(), value.to_owned());
    }

    pub fn get(&self, name: &str) -> String {
        self.values().remove(name).unwrap_or_default()
    }

    pub fn values(&self) -> BTreeMap<String, String> {
        self.values.lock().unwrap().clone()
    }

    pub fn set_deaf(&self, is_deaf: bool) {
        self.is_deaf.store(is_deaf, Ordering::SeqCst);
    }

    /// As SCPI does: lines end in LF, and only a question is answered.
    pub fn listen_plainly(&self) -> u16 {
        self.listen(b'\n', |_, answer| {
            answer.map(|text| text + "\n").unwrap_or_default()
        })
    }

    /// It echoes, says that it is busy, answers even a write, and prompts.
    pub fn listen_chattily(&self) -> u16 {
        self.listen(b'\r', |command, answer| {
            format!(
                "{command}\r\nBUSY\r\n{}\r\n>",
                answer.as_deref().unwrap_or("OK")
            )
        })
    }

    fn listen(&self, terminator: u8, phrase: fn(&str, Option<String>) -> String) -> u16 {
        let mock = self.clone();
        listen(move |stream| {
            for line in BufReader::new(&stream).split(terminator) {
                let command = String::from_utf8(line?).unwrap();
                if !mock.is_deaf.load(Ordering::SeqCst) {
                    (&stream).write_all(phrase(&command, mock.obey(&command)).as_bytes())?;
                }
            }
            Ok(())
        })
    }

    fn obey(&self, command: &str) -> Option<String> {
        if let Some(name) = command.strip_suffix('?') {
            return Some(self.get(name));
        }
        let (name, value) = command.split_once(' ').unwrap_or((command, ""));
        self.set(name, value);
        None
    }
}

const READ_COILS: u8 = 1;
const READ_DISCRETE_INPUTS: u8 = 2;
const READ_HOLDING_REGISTERS: u8 = 3;
const READ_INPUT_REGISTERS: u8 = 4;
const WRITE_COILS: u8 = 15;
const WRITE_REGISTERS: u8 = 16;
const EXCEPTION_FLAG: u8 = 0x80;
const ILLEGAL_FUNCTION: u8 = 1;

/// A Modbus TCP server with one table of words, whose lowest bits are also its coils.
#[derive(Clone)]
pub struct ModbusMock {
    words: Arc<Mutex<Vec<u16>>>,
}

impl ModbusMock {
    const UNIT: u8 = 9;

    /// Each word starts as 0x8000 and its address.
    pub fn new() -> Self {
        Self {
            words: Arc::new(Mutex::new((0x8000..0x8010).collect())),
        }
    }

    pub fn words(&self) -> Vec<u16> {
        self.words.lock().unwrap().clone()
    }

    pub fn listen(&self) -> u16 {
        let mock = self.clone();
        listen(move |mut stream| {
            loop {
                let mut header = [0; 7];
                stream.read_exact(&mut header)?;
                assert_eq!(header[6], Self::UNIT);
                let mut request = vec![0; usize::from(header[5]) - 1];
                stream.read_exact(&mut request)?;
                let answer = mock.obey(&request);
                header[5] = answer.len() as u8 + 1;
                stream.write_all(&[&header[..], &answer].concat())?;
            }
        })
    }

    /// Of the writes it knows only those for several, which `write_multiple` asks for.
    fn obey(&self, request: &[u8]) -> Vec<u8> {
        let function = request[0];
        let mut words = self.words.lock().unwrap();
        let address = usize::from(request[2]);
        let count = usize::from(request[4]).max(1);
        let words = &mut words[address..][..count];
        match function {
            READ_COILS | READ_DISCRETE_INPUTS => {
                let mut bits = 0;
                for (index, word) in words.iter().enumerate() {
                    bits |= (*word as u8 & 1) << index;
                }
                vec![function, 1, bits]
            }
            READ_HOLDING_REGISTERS | READ_INPUT_REGISTERS => {
                let mut answer = vec![function, 2 * request[4]];
                answer.extend(words.iter().flat_map(|word| word.to_be_bytes()));
                answer
            }
            WRITE_COILS => {
                words[0] = request[6].into();
                request[..5].to_vec()
            }
            WRITE_REGISTERS => {
                for (word, bytes) in words.iter_mut().zip(request[6..].chunks(2)) {
                    *word = u16::from_be_bytes([bytes[0], bytes[1]]);
                }
                request[..5].to_vec()
            }
            _ => vec![function | EXCEPTION_FLAG, ILLEGAL_FUNCTION],
        }
    }
}
