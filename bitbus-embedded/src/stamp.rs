//! The time in a record's name, made without `core::fmt`, which would take kilobytes of flash.

pub(crate) const STAMP_BYTES: usize = 24;

const SECONDS_PER_DAY: u32 = 86_400;

/// The beginning of a record's name, as a station on a computer would give it:
/// `20260314T092653.589793Z-`. Such names sort by time.
pub(crate) fn stamp(micros_since_1970: u64) -> [u8; STAMP_BYTES] {
    let seconds = u32::try_from(micros_since_1970 / 1_000_000).unwrap_or(u32::MAX);
    let fraction = (micros_since_1970 % 1_000_000) as u32;
    let hour = seconds / 3600 % 24;
    let minute = seconds / 60 % 60;
    let second = seconds % 60;

    let mut stamp = *b"YYYYMMDDThhmmss.ffffffZ-";
    write_digits(&mut stamp[..8], yyyymmdd(seconds / SECONDS_PER_DAY));
    write_digits(&mut stamp[9..15], hour * 10_000 + minute * 100 + second);
    write_digits(&mut stamp[16..22], fraction);
    stamp
}

/// Fills `digits` with `number` in decimal, with leading zeros.
fn write_digits(digits: &mut [u8], mut number: u32) {
    for digit in digits.iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
}

/// The date so many days after 1970-01-01. Counting off the months takes less code than a formula.
fn yyyymmdd(mut days: u32) -> u32 {
    let mut year = 1970;
    let mut month = 1;
    while let Some(rest) = days.checked_sub(days_in_month(year, month)) {
        days = rest;
        month += 1;
        if month > 12 {
            year += 1;
            month = 1;
        }
    }
    year * 10_000 + month * 100 + days + 1
}

fn days_in_month(year: u32, month: u32) -> u32 {
    // 32 bits of seconds end in 2106, so only one century is no leap year.
    let is_leap_year = year.is_multiple_of(4) && year != 2100;
    match month {
        2 if is_leap_year => 29,
        2 => 28,
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_stamp_has_the_date_in_utc() {
        for (micros, stamp) in [
            (0, b"19700101T000000.000000Z-"),
            (1_709_251_199_999_999, b"20240229T235959.999999Z-"),
            (1_798_761_600_000_001, b"20270101T000000.000001Z-"),
            (4_107_542_400_000_000, b"21000301T000000.000000Z-"),
        ] {
            assert_eq!(&super::stamp(micros), stamp);
        }
    }
}
