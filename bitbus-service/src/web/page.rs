//! The page, compiled in.

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Each file's path, type and text. They hold no data, so they need no token.
pub const PAGE: [(&str, &str, &str); 13] = [
    ("/", HTML, include_str!("page/index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/overview.js", SCRIPT, include_str!("page/overview.js")),
    ("/alarms.js", SCRIPT, include_str!("page/alarms.js")),
    ("/points.js", SCRIPT, include_str!("page/points.js")),
    ("/plot.js", SCRIPT, include_str!("page/plot.js")),
    ("/fields.js", SCRIPT, include_str!("page/fields.js")),
    ("/commands.js", SCRIPT, include_str!("page/commands.js")),
    ("/actions.js", SCRIPT, include_str!("page/actions.js")),
];
