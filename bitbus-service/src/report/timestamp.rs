//! Times as text.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);

/// A time as RFC 3339, in UTC. Times that it cannot express are clamped.
pub fn timestamp(time: SystemTime) -> String {
    let expressible = time.clamp(UNIX_EPOCH, UNIX_EPOCH + END_OF_9999);
    humantime::format_rfc3339_millis(expressible).to_string()
}
