//! Function codes. `docs/protocol.md` gives their layouts.
#![allow(missing_docs, reason = "the names say it")]

pub const ECHO: u8 = 0x00;
pub const APPLICATION: core::ops::RangeInclusive<u8> = 0x01..=0xdf;

pub const ASK_TIME: u8 = 0xe0;
pub const READ_CLOCK: u8 = 0xe1;
pub const SET_CLOCK: u8 = 0xe2;
pub const RECORDS_WAITING: u8 = 0xe3;

pub const FILE_OPEN: u8 = 0xe4;
pub const FILE_READ: u8 = 0xe5;
pub const FILE_LIST: u8 = 0xe6;
pub const FILE_WAIT: u8 = 0xe7;
pub const FILE_BEGIN: u8 = 0xe8;
pub const FILE_WRITE: u8 = 0xe9;
pub const FILE_COMMIT: u8 = 0xea;
pub const FILE_ABANDON: u8 = 0xeb;
pub const FILE_REMOVE: u8 = 0xec;
pub const FILE_ARCHIVED: u8 = 0xed;
pub const RECORDS: u8 = 0xee;
pub const FILES: core::ops::RangeInclusive<u8> = FILE_OPEN..=FILE_ARCHIVED;

pub const LIST_POINTS: u8 = 0xf0;
pub const READ_POINTS: u8 = 0xf1;
pub const WRITE_POINT: u8 = 0xf2;
pub const INSPECT: u8 = 0xf3;

pub const START: u8 = 0xf4;
pub const STOP: u8 = 0xf5;
/// Only in a broadcast. A single station is reset by RAC.
pub const RESET: u8 = 0xf6;

pub const WRITE_DESCRIBED: u8 = 0xf7;
pub const CALL: u8 = 0xf8;
pub const QUERY: u8 = 0xf9;
pub const KEPT_SAMPLES: u8 = 0xfa;
pub const RELAY: u8 = 0xfb;
pub const STATUS: u8 = 0xfc;

/// A function in words, if it is the framework's.
pub fn name(function: u8) -> Option<&'static str> {
    Some(match function {
        ECHO => "echo",
        ASK_TIME => "ask time",
        READ_CLOCK => "read clock",
        SET_CLOCK => "set clock",
        RECORDS_WAITING => "records waiting",
        FILE_OPEN => "open file",
        FILE_READ => "read file",
        FILE_LIST => "list files",
        FILE_WAIT => "wait for disk",
        FILE_BEGIN => "begin file",
        FILE_WRITE => "write file",
        FILE_COMMIT => "commit file",
        FILE_ABANDON => "abandon file",
        FILE_REMOVE => "remove file",
        FILE_ARCHIVED => "record archived",
        RECORDS => "follow records",
        LIST_POINTS => "list points",
        READ_POINTS => "read points",
        WRITE_POINT => "write point",
        INSPECT => "inspect points",
        WRITE_DESCRIBED => "write described point",
        CALL => "call",
        QUERY => "query",
        KEPT_SAMPLES => "kept samples",
        RELAY => "relay",
        STATUS => "status",
        START => "start",
        STOP => "stop",
        RESET => "reset",
        _ => return None,
    })
}
