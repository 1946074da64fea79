//! The page, compiled in. `page/main.js` explains how it works.

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const SVG: &str = "image/svg+xml";

/// One of the page's files. They hold no data, so they are served without a token.
pub struct PageFile {
    pub path: &'static str,
    pub content_type: &'static str,
    pub text: &'static str,
}

macro_rules! page_file {
    ($name:literal, $content_type:expr) => {
        PageFile {
            path: concat!("/", $name),
            content_type: $content_type,
            text: include_str!(concat!("page/", $name)),
        }
    };
}

pub static FILES: &[PageFile] = &[
    PageFile {
        path: "/",
        ..page_file!("index.html", HTML)
    },
    page_file!("icon.svg", SVG),
    page_file!("style.css", CSS),
    page_file!("alarms.js", SCRIPT),
    page_file!("api.js", SCRIPT),
    page_file!("archive.js", SCRIPT),
    page_file!("axes.js", SCRIPT),
    page_file!("chart.js", SCRIPT),
    page_file!("commands.js", SCRIPT),
    page_file!("controls.js", SCRIPT),
    page_file!("dom.js", SCRIPT),
    page_file!("episodes.js", SCRIPT),
    page_file!("fields.js", SCRIPT),
    page_file!("files.js", SCRIPT),
    page_file!("format.js", SCRIPT),
    page_file!("history-events.js", SCRIPT),
    page_file!("history.js", SCRIPT),
    page_file!("lab.js", SCRIPT),
    page_file!("links.js", SCRIPT),
    page_file!("main.js", SCRIPT),
    page_file!("overview.js", SCRIPT),
    page_file!("past-alarms.js", SCRIPT),
    page_file!("pins.js", SCRIPT),
    page_file!("plots.js", SCRIPT),
    page_file!("point-widgets.js", SCRIPT),
    page_file!("points.js", SCRIPT),
    page_file!("series-picker.js", SCRIPT),
    page_file!("traces.js", SCRIPT),
];
