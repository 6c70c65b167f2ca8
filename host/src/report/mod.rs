//! One self-contained HTML page about a reconstruction.

mod corrections;
mod markup;
mod plot;

use ndarray::Array2;
use serde_json::Value;

use self::markup::{escape, figure, number, table};
use crate::correction::Correction;
use crate::picture::{Picture, Window};

/// The longer side of a slice, in pixels.
const PICTURE_SIZE: usize = 512;
/// The most memory that making a page takes, when noise leaves its pictures incompressible.
pub(crate) const PAGE_BYTES: u64 = 4_000_000;
/// The most entries shown of a list among the settings, such as the angles.
const MOST_ENTRIES: usize = 12;

/// What the page shows.
pub(crate) struct Report<'a> {
    pub title: String,
    /// The central planes across z, y and x, indexed `[y, x]`, `[z, x]` and `[z, y]`.
    pub fbp: &'a [Array2<f32>; 3],
    pub result: &'a [Array2<f32>; 3],
    pub corrections: &'a [Correction],
    /// The size of a voxel along z, y and x.
    pub spacing: [f64; 3],
    /// Iteration, seconds and cost.
    pub history: Vec<(usize, f64, f64)>,
    /// The plan's buffers and their bytes.
    pub buffers: Vec<(String, u64)>,
    pub peak_bytes: u64,
    pub settings: Value,
}

impl Report<'_> {
    pub(crate) fn html(&self) -> String {
        let title = escape(&self.title);
        let style = include_str!("style.css");
        let memory = self.memory();
        let convergence = plot::convergence(&self.history);
        let mut settings = Vec::new();
        flatten("", &self.settings, &mut settings);
        let settings = table("settings", ["Setting", "Value"], settings);
        // The policy would keep a name from running or fetching anything even if it were markup.
        let mut page = format!(
            r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · pdfw</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
<h2>Central slices</h2>
"#
        );
        // The pictures are most of the page, and are not copied again.
        page.reserve(PAGE_BYTES as usize);
        self.add_slices(&mut page);
        page += &corrections::section(self.corrections);
        page + &format!(
            r#"<h2>Convergence</h2>
{convergence}
<h2>Memory</h2>
{memory}
<h2>Settings</h2>
{settings}
</body>
</html>
"#
        )
    }

    fn add_slices(&self, page: &mut String) {
        // One window for all, so that the same grey is the same value everywhere.
        let windows = self.result.each_ref().map(|plane| Window::robust(plane.view()));
        let low = windows.iter().map(|window| window.low).fold(f32::INFINITY, f32::min);
        let high = windows.iter().map(|window| window.high).fold(f32::NEG_INFINITY, f32::max);
        let window = Window { low, high };
        let [dz, dy, dx] = self.spacing;
        let views = [("x", "y", [dy, dx]), ("x", "z", [dz, dx]), ("y", "z", [dz, dy])];
        let [low, high, dx, dy, dz] = [low.into(), high.into(), dx, dy, dz].map(number);
        *page += &format!(
            "<p>Black is {low} and white is {high}. A voxel is {dx} × {dy} × {dz} along x, y and z.</p>\n"
        );
        // Without iterations the result is the FBP.
        let both = [("FBP", self.fbp), ("Result", self.result)];
        let volumes = &both[..if self.history.is_empty() { 1 } else { 2 }];
        for (plane, (across, up, spacing)) in views.into_iter().enumerate() {
            // A single slice has no side views.
            if plane > 0 && self.result[plane].nrows() == 1 {
                continue;
            }
            *page += "<div class=\"slices\">\n";
            for (name, planes) in volumes {
                let (rows, columns) = planes[plane].dim();
                let caption =
                    format!("{name}: {across} to the right, {up} up, {columns} × {rows} voxels");
                let picture = Picture::grey(planes[plane].view(), spacing, window, PICTURE_SIZE);
                *page += &figure(&picture, &caption);
            }
            *page += "</div>\n";
        }
    }

    fn memory(&self) -> String {
        let buffers = self.buffers.iter().map(|(name, bytes)| (name.as_str(), *bytes));
        let rows = buffers.chain([("Peak in main memory, as planned", self.peak_bytes)]);
        let rows = rows.map(|(name, bytes)| [name.into(), format!("{:.1}", bytes as f64 / 1e6)]);
        table("memory", ["Buffer", "MB"], rows)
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
    use serde_json::json;

    use super::*;

    fn page(name: &str, slices: usize) -> String {
        let planes = [(4, 5), (slices, 5), (slices, 4)]
            .map(|shape| Array2::from_shape_fn(shape, |(a, b)| (a + b) as f32));
        Report {
            title: name.into(),
            fbp: &planes,
            result: &planes,
            corrections: &[],
            spacing: [1.0; 3],
            history: vec![(1, 0.5, 30.0), (2, 1.0, 20.0)],
            buffers: vec![(name.into(), 1_500_000)],
            peak_bytes: 2_000_000,
            settings: json!({ "scan": { name: [name], "angles": vec![0; 99] } }),
        }
        .html()
    }

    #[test]
    fn names_stay_text() {
        let html = page("</title><script>\"&'", 3);
        assert!(!html.contains("<script"));
        assert_eq!(html.matches("&lt;/title&gt;&lt;script&gt;&quot;&amp;&#39;").count(), 5);
    }

    #[test]
    fn the_page_holds_all_that_it_shows() {
        for (slices, pictures) in [(3, 6), (1, 2)] {
            let html = page("walnut", slices);
            assert_eq!(html.matches("src=\"data:image/png;base64,iVBOR").count(), pictures);
            assert_eq!(html.matches("src=").count(), pictures);
            for text in ["<polyline", "<td>1.5</td>", "<td>scan.angles</td>", "99 in all"] {
                assert!(html.contains(text), "{text}");
            }
        }
    }
}
