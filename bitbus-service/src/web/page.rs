//! The page, compiled in.

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Each file's path, type and text. They hold no data, so they need no token.
pub const PAGE: [(&str, &str, &str); 22] = [
    ("/", HTML, include_str!("page/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    (
        "/style.css",
        "text/css; charset=utf-8",
        include_str!("page/style.css"),
    ),
    ("/actions.js", SCRIPT, include_str!("page/actions.js")),
    ("/alarms.js", SCRIPT, include_str!("page/alarms.js")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/archive.js", SCRIPT, include_str!("page/archive.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/commands.js", SCRIPT, include_str!("page/commands.js")),
    ("/controls.js", SCRIPT, include_str!("page/controls.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/episodes.js", SCRIPT, include_str!("page/episodes.js")),
    ("/fields.js", SCRIPT, include_str!("page/fields.js")),
    ("/history.js", SCRIPT, include_str!("page/history.js")),
    ("/lab.js", SCRIPT, include_str!("page/lab.js")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/overview.js", SCRIPT, include_str!("page/overview.js")),
    ("/past.js", SCRIPT, include_str!("page/past.js")),
    ("/plots.js", SCRIPT, include_str!("page/plots.js")),
    ("/points.js", SCRIPT, include_str!("page/points.js")),
    ("/traces.js", SCRIPT, include_str!("page/traces.js")),
    ("/values.js", SCRIPT, include_str!("page/values.js")),
];
