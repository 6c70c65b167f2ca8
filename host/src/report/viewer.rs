//! Pictures that share a window of grey levels, on a page or in one PNG.
//!
//! A page holds each picture twice: as a PNG, which shows without scripts, and as packed values,
//! from which `viewer.js` draws any slice in any window.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::ZlibEncoder;
use ndarray::{ArrayView2, ArrayView3, Axis};

use super::markup::{escape, number};
use super::sections::{Sections, others};
use crate::picture::{Greyscale, Picture};

/// The longer side of the picture that shows without scripts, in pixels.
const STILL_SIZE: usize = 512;
/// The packed values divide the first window into this many steps, if 16 bits allow.
const STEPS_IN_WINDOW: f32 = 1024.0;

/// One picture, or a stack of them to move through.
pub(crate) struct Figure<'a> {
    pub caption: String,
    /// Indexed by slice, row and column. The first row is drawn at the bottom.
    pub slices: ArrayView3<'a, f32>,
    /// The distances between rows and between columns.
    pub spacing: [f64; 2],
}

impl<'a> Figure<'a> {
    pub fn single(caption: String, values: ArrayView2<'a, f32>, spacing: [f64; 2]) -> Self {
        Self { caption, slices: values.insert_axis(Axis(0)), spacing }
    }
}

/// Figures that move through their slices together.
#[derive(Default)]
pub(crate) struct Row<'a> {
    pub figures: Vec<Figure<'a>>,
    /// A name for each slice, if there are several.
    pub labels: Vec<String>,
    /// The slice that shows at first.
    pub shown: usize,
}

impl<'a> Row<'a> {
    pub fn of(figures: Vec<Figure<'a>>) -> Self {
        Self { figures, ..Self::default() }
    }

    /// A row for each axis, with a figure for each of these named volumes of one grid.
    pub fn across_each_axis(volumes: &[(&str, &'a Sections)]) -> Vec<Self> {
        let (first, shape) = (volumes[0].1, volumes[0].1.grid.shape());
        let row = |axis: usize| {
            let (names, [rows, columns]) = (["z", "y", "x"], others(shape, axis));
            let [up, across] = others(names, axis);
            let figure = |&(name, sections): &(&str, &'a Sections)| Figure {
                caption: format!("{name}: {across} right, {up} up, {columns} × {rows} voxels"),
                slices: sections.slices(axis),
                spacing: sections.spacing(axis),
            };
            let label = |index| format!("{} = {index} of {}", names[axis], shape[axis]);
            Self {
                figures: volumes.iter().map(figure).collect(),
                labels: first.indices(axis).iter().map(label).collect(),
                shown: first.middle(axis),
            }
        };
        // A single slice has no side views.
        (0..if shape[0] == 1 { 1 } else { 3 }).map(row).collect()
    }

    fn still(&self, figure: &Figure<'a>) -> ArrayView2<'a, f32> {
        figure.slices.index_axis_move(Axis(0), self.shown)
    }
}

pub(crate) struct Viewer<'a> {
    rows: Vec<Row<'a>>,
    window: Greyscale,
    /// The unit of length, if the figures are slices of a volume.
    unit: Option<&'static str>,
}

impl<'a> Viewer<'a> {
    /// The window suits the last figure of each row, so the same grey is the same value in all.
    pub fn new(rows: Vec<Row<'a>>) -> Self {
        let stills = rows.iter().filter_map(|row| Some(row.still(row.figures.last()?)));
        let widest = |a: Greyscale, b: Greyscale| Greyscale {
            low: a.low.min(b.low),
            high: a.high.max(b.high),
        };
        let Greyscale { low, high } =
            stills.map(Greyscale::robust).reduce(widest).unwrap_or(Greyscale::UNIT);
        let high = if high > low { high } else { low + low.abs().max(1.0) };
        Self { rows, window: Greyscale { low, high }, unit: None }
    }

    /// Gives the figures scale bars in this unit, and says that their values are per it.
    pub fn in_unit(self, unit: &'static str) -> Self {
        Self { unit: Some(unit), ..self }
    }

    /// Each figure's first slice under its caption, with the longer side taking `size` pixels.
    pub fn pictures(&self, size: usize) -> Vec<Picture> {
        let figures = self.rows.iter().flat_map(|row| row.figures.iter().map(move |it| (row, it)));
        let picture = |(row, figure): (&Row<'a>, &Figure<'a>)| {
            Picture::grey(row.still(figure), figure.spacing, self.window, size)
                .labelled(&figure.caption)
        };
        figures.map(picture).collect()
    }

    pub fn window_in_words(&self) -> String {
        let Greyscale { low, high } = self.window;
        let per = self.unit.map(|unit| format!(" per {unit}")).unwrap_or_default();
        format!("Black is {} and white is {}{per}.", number(low.into()), number(high.into()))
    }

    pub(super) fn add_to(&self, page: &mut String) {
        let (Greyscale { low, high }, coding) = (self.window, Coding::new(self));
        let Coding { least, step, most } = coding;
        *page += &format!(
            "<div class=\"viewer\" data-low=\"{low:e}\" data-high=\"{high:e}\" \
             data-least=\"{least:e}\" data-most=\"{most:e}\" data-step=\"{step:e}\">\n\
             <p class=\"window\" data-unit=\"{}\">{}</p>\n<div class=\"rows\">\n",
            self.unit.unwrap_or_default(),
            self.window_in_words()
        );
        for row in &self.rows {
            *page += &format!(
                "<div class=\"row of-{}\" data-shown=\"{}\" data-labels=\"{}\">\n",
                row.figures.len().min(3),
                row.shown,
                escape(&row.labels.join("|"))
            );
            for figure in &row.figures {
                let (caption, (_, rows, columns)) = (escape(&figure.caption), figure.slices.dim());
                let aspect = columns as f64 * figure.spacing[1] / (rows as f64 * figure.spacing[0]);
                *page += &format!(
                    "<figure data-rows=\"{rows}\" data-columns=\"{columns}\" \
                     data-aspect=\"{aspect:.5}\" data-values=\""
                );
                BASE64_STANDARD.encode_string(coding.pack(figure.slices), page);
                *page += &format!("\"><img alt=\"{caption}\" src=\"data:image/png;base64,");
                let still =
                    Picture::grey(row.still(figure), figure.spacing, self.window, STILL_SIZE);
                BASE64_STANDARD.encode_string(still.png().unwrap_or_default(), page);
                let width = columns as f64 * figure.spacing[1];
                let bar = self.unit.map(|unit| scale_bar(width, aspect, unit)).unwrap_or_default();
                *page += &format!("\">{bar}<figcaption>{caption}</figcaption></figure>\n");
            }
            *page += "</div>\n";
        }
        *page += "</div>\n</div>\n";
    }
}

/// A bar of a round length, under a picture that is this wide.
fn scale_bar(width: f64, aspect: f64, unit: &str) -> String {
    let most = width / 3.0;
    let power = 10_f64.powf(most.log10().floor());
    let length =
        [5.0, 2.0].map(|it| it * power).into_iter().find(|&it| it <= most).unwrap_or(power);
    let (shown, unit) = match unit {
        "mm" if length < 1.0 => (length * 1e3, "µm"),
        "pixel" => (length, "px"),
        _ => (length, unit),
    };
    format!(
        "<div class=\"scale\" style=\"--aspect: {aspect:.5}\"><i style=\"width: {:.2}%\"></i>\
         <data value=\"{shown:e}\">{}</data> {unit}</div>",
        100.0 * length / width,
        number(shown)
    )
}

/// A value is stored as the 16-bit number of `step`s by which it exceeds `least`.
#[derive(Clone, Copy)]
struct Coding {
    least: f32,
    most: f32,
    step: f32,
}

impl Coding {
    fn new(viewer: &Viewer) -> Self {
        let Greyscale { low, high } = viewer.window;
        let figures = viewer.rows.iter().flat_map(|row| &row.figures);
        let values = figures.flat_map(|figure| figure.slices).filter(|value| value.is_finite());
        let (least, most) = values.fold((low, high), |(a, b), &value| (a.min(value), b.max(value)));
        // One wild value must not coarsen all the others beyond a grey level.
        let reach = 100.0 * (high - low);
        let (least, most) = (least.max(low - reach), most.min(high + reach));
        let step = ((high - low) / STEPS_IN_WINDOW).max((most - least) / f32::from(u16::MAX));
        Self { least, most, step }
    }

    /// Each row is the low bytes and then the high bytes of the differences between neighbours,
    /// which deflate well.
    fn pack(self, slices: ArrayView3<f32>) -> Vec<u8> {
        let mut packed = ZlibEncoder::new(Vec::new(), Compression::new(3));
        let mut line = vec![0; 2 * slices.dim().2];
        for row in slices.rows() {
            let mut before = 0_u16;
            for (column, value) in row.iter().enumerate() {
                let code = ((value - self.least) / self.step).round() as u16;
                // The offset keeps the high byte of a small negative difference at 0.
                let difference = code.wrapping_sub(before).wrapping_add(128);
                ([line[column], line[row.len() + column]], before) =
                    (difference.to_le_bytes(), code);
            }
            packed.write_all(&line).expect("a vector takes any bytes");
        }
        packed.finish().expect("a vector takes any bytes")
    }
}
