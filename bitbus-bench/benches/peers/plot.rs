//! Draws goodput against buffer size, with a curve for each bit error rate.

use crate::goodput::{Setup, USUAL};

const BUFFERS: [u8; 8] = [20, 32, 54, 80, 110, 150, 200, 255];
const CURVES: [(&str, Option<u8>, f64, &str); 5] = [
    ("no errors", Some(7), 0.0, "#0b5394"),
    ("bit error rate 1e-5", Some(7), 1e-5, "#1a7f37"),
    ("bit error rate 3e-5", Some(7), 3e-5, "#b26a00"),
    ("bit error rate 1e-4", Some(7), 1e-4, "#c62828"),
    ("the paper's protocol, no errors", None, 0.0, "#666666"),
];

fn x(buffer: u8) -> f64 {
    60.0 + f64::from(buffer) * 2.4
}

fn y(percent: f64) -> f64 {
    350.0 - percent * 3.0
}

fn text(x: f64, y: f64, anchor: &str, words: impl std::fmt::Display) -> String {
    format!("<text x='{x:.0}' y='{y:.0}' text-anchor='{anchor}'>{words}</text>\n")
}

pub fn run() {
    let mut svg = "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 700 400' font-family='sans-serif' font-size='13'>\n\
        <rect width='700' height='400' fill='white'/>\n"
        .to_owned();
    svg += &text(
        366.0,
        28.0,
        "middle",
        "Goodput of a put at 115200 baud, as a share of the wire's byte rate (simulated)",
    );
    svg += &text(366.0, 390.0, "middle", "buffer size in bytes");
    for percent in (0..=100).step_by(20).map(f64::from) {
        svg += &format!("<path d='M60 {}H672' stroke='#dddddd'/>\n", y(percent));
        svg += &text(52.0, y(percent) + 4.0, "end", format_args!("{percent}%"));
    }
    svg.extend(BUFFERS.map(|buffer| text(x(buffer), 368.0, "middle", buffer)));
    for (place, (label, window, bit_error_rate, colour)) in (0..).zip(CURVES) {
        let goodput = |buffer| {
            let setup = Setup {
                buffer,
                window,
                bit_error_rate,
                file_bytes: 300_000,
                ..USUAL
            };
            setup.simulate().put
        };
        let points = BUFFERS
            .map(|buffer| format!("{:.0},{:.1}", x(buffer), y(goodput(buffer))))
            .join(" ");
        let dashes = if window.is_some() { "none" } else { "6 4" };
        let style =
            format!("fill='none' stroke='{colour}' stroke-width='2' stroke-dasharray='{dashes}'");
        let line = 258.0 + 19.0 * f64::from(place);
        svg += &format!(
            "<polyline points='{points}' {style}/>\n<path d='M410 {}h28' {style}/>\n",
            line - 4.0
        );
        svg += &text(446.0, line, "start", label);
    }
    std::fs::write(
        concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/goodput.svg"),
        svg + "</svg>\n",
    )
    .unwrap();
}
