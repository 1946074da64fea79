//! What both targets of the capture decoder check.

use bitbus_capture::{Error, Event, Hints};
use std::io::Cursor;

/// The file may be refused, but the times of any frame that it gives must make sense.
pub fn read(file: &[u8], hints: &Hints) {
    let _ = bitbus_capture::read(Cursor::new(file), hints, |event| {
        if let Event::Frame(frame) = event {
            assert!(!frame.time.is_nan(), "{frame:?}");
            if let Some(duration) = frame.duration {
                assert!(duration >= 0.0, "{frame:?}");
            }
        }
        Ok::<_, Error>(())
    });
}
