//! Text, numbers and pictures as HTML.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::picture::Picture;

/// Text that shows as itself, in an element or in a quoted attribute.
pub(super) fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.into_iter().fold(text.into(), |text, (letter, entity)| text.replace(letter, entity))
}

/// A number to five significant digits.
pub(crate) fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e6).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

/// A picture that is held in the page, with its caption.
pub(super) fn figure(picture: &Picture, caption: &str) -> String {
    let caption = escape(caption);
    let image = match picture.png().map(|png| BASE64_STANDARD.encode(png)) {
        Ok(png) => format!(r#"<img alt="{caption}" src="data:image/png;base64,{png}">"#),
        Err(error) => escape(&error.to_string()),
    };
    format!("<figure>{image}<figcaption>{caption}</figcaption></figure>\n")
}

/// A table of text in two columns.
pub(super) fn table(
    class: &'static str,
    [left, right]: [&'static str; 2],
    rows: impl IntoIterator<Item = [String; 2]>,
) -> String {
    let row =
        |[a, b]: [String; 2]| format!("<tr><td>{}</td><td>{}</td></tr>\n", escape(&a), escape(&b));
    let rows: String = rows.into_iter().map(row).collect();
    format!("<table class=\"{class}\">\n<tr><th>{left}</th><th>{right}</th></tr>\n{rows}</table>")
}
