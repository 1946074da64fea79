pub(crate) const STAMP_BYTES: usize = 24;

/// The beginning of a record's name, as a station on a computer would give it:
/// `20260314T092653.589793Z-`. Such names sort by time.
pub(crate) fn stamp(micros_since_1970: u64) -> [u8; STAMP_BYTES] {
    let seconds = u32::try_from(micros_since_1970 / 1_000_000).unwrap_or(u32::MAX);
    let (year, month, day) = date(seconds / 86_400);
    let clock = seconds / 3600 % 24 * 10_000 + seconds / 60 % 60 * 100 + seconds % 60;
    let mut stamp = *b"YYYYMMDDThhmmss.ffffffZ-";
    write_digits(&mut stamp[..8], year * 10_000 + month * 100 + day);
    write_digits(&mut stamp[9..15], clock);
    write_digits(&mut stamp[16..22], (micros_since_1970 % 1_000_000) as u32);
    stamp
}

fn write_digits(digits: &mut [u8], mut number: u32) {
    for digit in digits.iter_mut().rev() {
        (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
    }
}

/// Counts off the years and months since 1970, which takes less code than a formula.
fn date(mut days: u32) -> (u32, u32, u32) {
    let (mut year, mut month) = (1970, 1);
    loop {
        // 32 bits of seconds end in 2106, so only one century is no leap year.
        let length = match month {
            2 => 28 + u32::from(year % 4 == 0 && year != 2100),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        let Some(rest) = days.checked_sub(length) else {
            return (year, month, days + 1);
        };
        (days, year, month) = if month == 12 {
            (rest, year + 1, 1)
        } else {
            (rest, year, month + 1)
        };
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
