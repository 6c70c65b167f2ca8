//! One self-contained HTML page, built from the top down.

use serde_json::Value;

use super::folders::Folders;
use super::markup::{escape, table};
use super::viewer::Viewer;
use super::{corrections, plot};
use crate::correction::Correction;
use crate::plan::{Buffer, Place, Plan};

/// The most entries shown of a list among the settings, such as the angles.
const MOST_ENTRIES: usize = 12;

pub(crate) struct Page(String);

impl Page {
    pub fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("style.css"));
        // The policy lets the page fetch nothing and send nothing.
        Self(format!(
            r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · pdfw</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
"#
        ))
    }

    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.0 += &format!("<h2>{}</h2>\n", escape(text));
        self
    }

    pub fn paragraph(&mut self, text: &str) -> &mut Self {
        self.0 += &format!("<p>{}</p>\n", escape(text));
        self
    }

    pub fn list(&mut self, items: &[String]) -> &mut Self {
        let items = items.iter().map(|item| format!("<li>{}</li>\n", escape(item)));
        self.0 += &format!("<ul>\n{}</ul>\n", items.collect::<String>());
        self
    }

    pub fn viewer(&mut self, viewer: &Viewer) -> &mut Self {
        viewer.add_to(&mut self.0);
        self
    }

    /// A section of its own, if there are any.
    pub fn corrections(&mut self, made: &[Correction]) -> &mut Self {
        self.0 += &corrections::section(made);
        self
    }

    /// A plot of the cost. Each point has the iteration, the seconds and the cost.
    pub fn convergence(&mut self, history: &[(usize, f64, f64)]) -> &mut Self {
        self.0 += &plot::convergence(history);
        self
    }

    /// A table of the plan's buffers.
    pub fn memory(&mut self, plan: &Plan) -> &mut Self {
        let name = |buffer: &Buffer| match buffer.place {
            Place::Host => buffer.name.clone(),
            Place::Device => format!("{}, on the device", buffer.name),
            Place::Scratch => format!("{}, in a scratch file", buffer.name),
        };
        let buffers = plan.buffers.iter().map(|buffer| (name(buffer), buffer.bytes));
        let rows = buffers.chain([("Peak in main memory, as planned".into(), plan.host_bytes)]);
        let rows = rows.map(|(name, bytes)| [name, format!("{:.1}", bytes as f64 / 1e6)]);
        self.0 += &table("memory", ["Buffer", "MB"], rows);
        self
    }

    /// What `fill` adds is shown only on demand.
    pub fn folded(&mut self, title: &str, fill: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        self.0 += &format!("<details>\n<summary>{}</summary>\n", escape(title));
        fill(self).0 += "</details>\n";
        self
    }

    /// A table with a row for each leaf of `settings`.
    pub fn settings(&mut self, settings: &Value) -> &mut Self {
        let mut rows = Vec::new();
        flatten("", settings, &mut rows);
        self.0 += &table("settings", ["Setting", "Value"], rows);
        self
    }

    pub fn html(self, folders: &Folders) -> String {
        folders.spelt(escape).hidden_in(&self.0)
            + "<script>\n"
            + include_str!("viewer.js")
            + "</script>\n</body>\n</html>\n"
    }
}

/// Adds a row for each leaf of `value`, named by its dotted path.
fn flatten(path: &str, value: &Value, rows: &mut Vec<[String; 2]>) {
    match value {
        Value::Null => {}
        Value::Object(fields) => {
            let dot = if path.is_empty() { "" } else { "." };
            fields
                .iter()
                .for_each(|(key, value)| flatten(&format!("{path}{dot}{key}"), value, rows));
        }
        _ => rows.push([path.into(), shown(value)]),
    }
}

fn shown(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(entries) => {
            let first: Vec<_> = entries.iter().take(MOST_ENTRIES).map(shown).collect();
            let cut = entries.len() > MOST_ENTRIES;
            let rest = if cut { format!(", … {} in all", entries.len()) } else { String::new() };
            format!("[{}{rest}]", first.join(", "))
        }
        _ => value.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;
    use serde_json::json;

    use super::super::{Figure, Row};
    use super::*;

    #[test]
    fn names_stay_text_and_long_lists_are_cut() {
        let (name, values) = ("</title><script>\"&'", Array2::zeros((2, 3)));
        let figures = vec![Figure::single(name.into(), values.view(), [1.0; 2])];
        let viewer = Viewer::new(vec![Row { figures, labels: vec![name.into()], shown: 0 }]);
        let mut page = Page::new(name);
        page.heading(name).paragraph(name).list(&[name.into()]).viewer(&viewer);
        page.settings(&json!({ "scan": { name: [name], "angles": vec![0; 99] } }));
        let html = page.html(&Folders::default());
        assert_eq!(html.matches("<script").count(), 1);
        assert_eq!(html.matches("&lt;/title&gt;&lt;script&gt;&quot;&amp;&#39;").count(), 10);
        assert!(html.contains("<td>scan.angles</td>") && html.contains("99 in all"));
    }
}
