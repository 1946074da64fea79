//! Readings that cannot be true. Instruments mark a missing sensor with a number such as -3276.8,
//! and an interlock that believed it would stay armed for ever.

use bitbus_core::points::{Datum, PointInfo};
use std::ops::RangeInclusive;

/// A point in kelvins whose name or description has one of these is a difference of temperatures.
const DIFFERENCE_WORDS: [&str; 7] = ["delta", "δ", "diff", "offset", "rise", "error", "drift"];

/// Says why `datum` is no reading of this point. A `declared` range replaces the check of absolute
/// zero.
pub(super) fn check(
    info: &PointInfo,
    declared: Option<&RangeInclusive<f64>>,
    datum: &Datum,
) -> Result<(), String> {
    let Some(value) = datum.value() else {
        return Ok(());
    };
    let number = value.as_f64();
    if let Some(range) = declared {
        if range.contains(&number) {
            return Ok(());
        }
        let shown = info.show(datum);
        return Err(format!(
            "{shown} is not plausible, as {} to {} is",
            range.start(),
            range.end()
        ));
    }
    if number < 0.0 && absolute_zero(info).is_some_and(|zero| number < zero) {
        return Err(format!(
            "{} is below absolute zero: check the sensor, or set plausible",
            info.show(datum)
        ));
    }
    Ok(())
}

/// In the point's unit, if it is a temperature. A bare `C` or `F` may be coulombs or farads.
fn absolute_zero(info: &PointInfo) -> Option<f64> {
    if info.unit == "K" || info.unit == "mK" || info.unit.eq_ignore_ascii_case("kelvin") {
        let words = format!("{} {}", info.name, info.description).to_lowercase();
        let may_be_set_negative = info.range.is_some_and(|(low, _)| low.as_f64() < 0.0);
        let is_difference =
            may_be_set_negative || DIFFERENCE_WORDS.iter().any(|word| words.contains(word));
        return if is_difference { None } else { Some(0.0) };
    }
    match info.unit.to_lowercase().replace([' ', '_'], "").as_str() {
        "°c" | "ºc" | "℃" | "degc" | "celsius" => Some(-273.15),
        "°f" | "ºf" | "℉" | "degf" | "fahrenheit" => Some(-459.67),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use bitbus_core::points::Kind;

    #[test]
    fn a_temperature_below_absolute_zero_and_a_number_outside_the_range_are_no_readings() {
        for (name, unit, declared, number, is_believed) in [
            ("cell", "°C", None, -3276.8, false),
            ("cell", "deg C", None, -273.2, false),
            ("cell", "°C", None, -196.0, true),
            ("cell", "°F", None, -400.0, true),
            ("cell", "K", None, -1.0, false),
            ("delta_t", "K", None, -1.0, true),
            ("cell", "K", Some(-5.0..=5.0), -1.0, true),
            ("charge", "C", None, -3276.8, true),
            ("cell", "°C", Some(-40.0..=150.0), 888_888.0, false),
            ("cell", "°C", Some(-40.0..=150.0), f64::NAN, false),
        ] {
            let info = PointInfo::new(name, Kind::Float).with_unit(unit);
            let verdict = check(&info, declared.as_ref(), &number.into());
            assert_eq!(verdict.is_ok(), is_believed, "{number} {unit}");
        }
    }
}
