//! The protobuf messages of an io4edge `bitbusSniffer` block, as far as they are used.
//!
//! A `oneof` is written as optional fields, which is the same on the wire.

use prost::Message;

const TYPE_PREFIX: &str = "type.googleapis.com/bitbusSniffer.";

pub mod status {
    pub const OK: i32 = 0;
    pub const WRONG_CLIENT: i32 = 4;
    pub const STREAM_ALREADY_STARTED: i32 = 7;
    pub const TEMPORARILY_UNAVAILABLE: i32 = 10;
}

pub mod flag {
    pub const BAD_CRC: u32 = 0x01;
    pub const FRAMES_LOST: u32 = 0x10;
    pub const OVERRUN: u32 = 0x20;
}

/// `google.protobuf.Any`.
#[derive(Clone, Message)]
pub struct Any {
    #[prost(string, tag = 1)]
    pub type_url: String,
    #[prost(bytes = "vec", tag = 2)]
    pub value: Vec<u8>,
}

impl Any {
    fn pack(name: &str, value: Vec<u8>) -> Option<Self> {
        Some(Self {
            type_url: format!("{TYPE_PREFIX}{name}"),
            value,
        })
    }
}

/// The context and the error both have one text.
#[derive(Clone, Message)]
pub struct Text {
    #[prost(string, tag = 1)]
    pub text: String,
}

#[derive(Clone, Message)]
pub struct Command {
    #[prost(message, optional, tag = 1)]
    pub context: Option<Text>,
    #[prost(message, optional, tag = 2)]
    configuration: Option<Configuration>,
    #[prost(message, optional, tag = 3)]
    function_control: Option<FunctionControl>,
    #[prost(message, optional, tag = 4)]
    stream_control: Option<StreamControl>,
}

#[derive(Clone, Message)]
struct Configuration {
    #[prost(message, optional, tag = 10)]
    set: Option<Any>,
}

/// What is left out is off, and so are the loopback and the full duplex of an earlier user.
#[derive(Clone, Message)]
struct ConfigurationSet {
    #[prost(bool, tag = 1)]
    ignore_crc: bool,
    #[prost(bool, tag = 2)]
    baud_62500: bool,
    #[prost(bytes = "vec", tag = 3)]
    address_filter: Vec<u8>,
    #[prost(bool, tag = 5)]
    prepare_sender: bool,
}

#[derive(Clone, Message)]
struct FunctionControl {
    #[prost(message, optional, tag = 1)]
    set: Option<Any>,
}

#[derive(Clone, Message)]
struct FunctionControlSet {
    #[prost(bytes = "vec", tag = 1)]
    frame: Vec<u8>,
}

#[derive(Clone, Message)]
struct StreamControl {
    #[prost(message, optional, tag = 1)]
    start: Option<StreamStart>,
    #[prost(message, optional, tag = 2)]
    stop: Option<()>,
}

#[derive(Clone, Message)]
struct StreamStart {
    #[prost(fixed32, tag = 1)]
    bucket_samples: u32,
    #[prost(fixed32, tag = 2)]
    keepalive_ms: u32,
    #[prost(fixed32, tag = 3)]
    buffered_samples: u32,
    #[prost(message, optional, tag = 4)]
    specific: Option<Any>,
    #[prost(bool, tag = 5)]
    low_latency: bool,
}

impl Command {
    /// For the frames of every address, damaged ones too.
    pub fn configure(baud_62500: bool, prepare_sender: bool) -> Self {
        let set = ConfigurationSet {
            ignore_crc: true,
            baud_62500,
            address_filter: vec![0xff; 32],
            prepare_sender,
        };
        let set = Any::pack("ConfigurationSet", set.encode_to_vec());
        Self {
            configuration: Some(Configuration { set }),
            ..Self::default()
        }
    }

    /// The sizes are those that the vendor uses, since the device's memory is not known.
    pub fn start_stream() -> Self {
        let specific = Any::pack("StreamControlStart", Vec::new());
        let start = StreamStart {
            bucket_samples: 20,
            keepalive_ms: 1000,
            buffered_samples: 60,
            specific,
            low_latency: true,
        };
        Self {
            stream_control: Some(StreamControl {
                start: Some(start),
                stop: None,
            }),
            ..Self::default()
        }
    }

    pub fn stop_stream() -> Self {
        Self {
            stream_control: Some(StreamControl {
                start: None,
                stop: Some(()),
            }),
            ..Self::default()
        }
    }

    /// Address, control and information. The device adds the FCS.
    pub fn send(frame: Vec<u8>) -> Self {
        let set = Any::pack(
            "FunctionControlSet",
            FunctionControlSet { frame }.encode_to_vec(),
        );
        Self {
            function_control: Some(FunctionControl { set }),
            ..Self::default()
        }
    }
}

/// A piece of the stream, or else the answer to a command.
#[derive(Clone, Message)]
pub struct Response {
    #[prost(message, optional, tag = 1)]
    pub context: Option<Text>,
    #[prost(int32, tag = 2)]
    pub status: i32,
    #[prost(message, optional, tag = 3)]
    pub error: Option<Text>,
    #[prost(message, optional, tag = 7)]
    pub stream: Option<StreamData>,
}

#[derive(Clone, Message)]
pub struct StreamData {
    /// Like a sample's, in µs since the device started.
    #[prost(fixed64, tag = 1)]
    pub delivered: u64,
    #[prost(fixed32, tag = 2)]
    pub sequence: u32,
    #[prost(message, optional, tag = 10)]
    pub samples: Option<Any>,
}

impl StreamData {
    /// `None` if they are another block's.
    pub fn into_samples(self) -> Option<Vec<Sample>> {
        let Some(any) = self.samples else {
            return Some(Vec::new());
        };
        let is_ours = any.type_url.is_empty() || any.type_url.contains("bitbusSniffer");
        if !is_ours {
            return None;
        }
        let decoded = Samples::decode(&any.value[..]).ok()?;
        Some(decoded.samples)
    }
}

#[derive(Clone, Message)]
struct Samples {
    #[prost(message, repeated, tag = 1)]
    samples: Vec<Sample>,
}

#[derive(Clone, Message)]
pub struct Sample {
    #[prost(fixed64, tag = 1)]
    pub timestamp: u64,
    #[prost(uint32, tag = 2)]
    pub flags: u32,
    #[prost(bytes = "vec", tag = 3)]
    pub frame: Vec<u8>,
}
