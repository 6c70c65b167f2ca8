//! MRC, the format of electron microscopy: MRC2014, and the older headers of IMOD and FEI.

use std::fs::File;
use std::path::Path;

use super::described::{Metadata, Remark, Scaling};
use super::element::{Element, Number};
use super::encoding::Image;
use super::layout::{Layout, read_at};
use super::raw::RawReader;
use super::{ArrayReader, Placement, checked_shape, open_input, unreadable};
use crate::error::{Error, Result, ensure};

const HEADER_BYTES: usize = 1024;
pub(crate) const MILLIMETRES_PER_ANGSTROM: f64 = 1e-7;

// The positions of the header's fields.
const SIZE: usize = 0;
const MODE: usize = 12;
const GRID: usize = 28;
const CELL: usize = 40;
const CELL_ANGLES: usize = 52;
const AXES: usize = 64;
const MIN_MAX_MEAN: usize = 76;
const SPACE_GROUP: usize = 88;
const EXTENDED_BYTES: usize = 92;
const EXTENDED_TYPE: usize = 104;
const VERSION: usize = 108;
const EXTENDED_COUNTS: usize = 128;
const IMOD_STAMP: usize = 152;
const ORIGIN: usize = 196;
const MAP: usize = 208;
const MACHINE_STAMP: usize = 212;
const RMS: usize = 216;
const LABEL_COUNT: usize = 220;
const LABELS: usize = 224;
const LABEL_BYTES: usize = 80;

const MRC_2014: i32 = 20140;
const MODES: &[(i32, Number)] =
    &[(0, Number::I8), (1, Number::I16), (2, Number::F32), (6, Number::U16), (12, Number::F16)];
/// MRC has no field for a scaling, so ours is a label: this, the slope, and the intercept.
const SCALING_LABEL: &str = "pdfw slope, intercept:";

/// An open MRC file.
pub(crate) struct Mrc {
    file: File,
    header: [u8; HEADER_BYTES],
    big_endian: bool,
}

/// What the extended header says of how one frame was taken.
#[derive(Clone, Copy, Default)]
pub(crate) struct FrameRecord {
    /// In degrees.
    pub(crate) tilt: Option<f64>,
    /// In degrees, by FEI's convention.
    pub(crate) tilt_axis: Option<f64>,
    /// In millimetres.
    pub(crate) pitch: Option<f64>,
}

/// What the header says of the stored numbers.
#[derive(Clone, Copy)]
pub(crate) struct ValueRange {
    pub(crate) min: f64,
    pub(crate) max: f64,
    pub(crate) mean: f64,
}

impl Mrc {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let (file, _) = open_input(path)?;
        let mut header = [0; HEADER_BYTES];
        read_at(&file, &mut header, 0).map_err(unreadable)?;
        // Old files have no machine stamp and some programs write a wrong one, so the byte order
        // is the one in which the sizes and the mode are small.
        let mut mrc = Self { file, header, big_endian: header[MACHINE_STAMP] == 0x11 };
        mrc.big_endian ^= !mrc.is_plausible();
        ensure!(mrc.is_plausible(), "this is not an MRC file, or its header is damaged");
        Ok(mrc)
    }

    fn is_plausible(&self) -> bool {
        let sizes = [0, 1, 2].map(|axis| self.int(SIZE + 4 * axis));
        sizes.iter().all(|size| (1..1 << 24).contains(size))
            && sizes.iter().any(|&size| size < 1 << 16)
            && (0..256).contains(&self.int(MODE))
            && self.int(EXTENDED_BYTES) >= 0
    }

    fn number(&self, number: Number, bytes: &[u8]) -> f64 {
        Element { number, big_endian: self.big_endian }.exact(bytes)
    }

    fn int(&self, position: usize) -> i32 {
        self.number(Number::I32, &self.header[position..]) as i32
    }

    fn float(&self, position: usize) -> f64 {
        self.number(Number::F32, &self.header[position..])
    }

    /// The lines of text in the header.
    pub(crate) fn labels(&self) -> Vec<String> {
        let labels = self.header[LABELS..].chunks(LABEL_BYTES);
        let text = |label| String::from_utf8_lossy(label).trim_matches([' ', '\0']).to_owned();
        labels.map(text).filter(|label| !label.is_empty()).collect()
    }

    /// `None` if the header's figures were not filled in.
    pub(crate) fn range(&self) -> Option<ValueRange> {
        let [min, max, mean] = [0, 4, 8].map(|at| self.float(MIN_MAX_MEAN + at));
        (min < mean && mean < max).then_some(ValueRange { min, max, mean })
    }

    /// The spacing along x, y and z in millimetres. Programs that do not know it write 0 or 1 Å.
    pub(crate) fn spacing(&self) -> Option<[f64; 3]> {
        let [x, y, z] = [0, 4, 8].map(|at| self.float(CELL + at) / f64::from(self.int(GRID + at)));
        let is_length = |length: f64| length.is_normal() && length > 0.0;
        let spacing = [x, y, if is_length(z) { z } else { x }];
        (is_length(x) && is_length(y) && [x, y] != [1.0; 2])
            .then(|| spacing.map(|length| length * MILLIMETRES_PER_ANGSTROM))
    }

    /// The extended header's record of a frame, in the layout of FEI, SerialEM or Agard.
    pub(crate) fn frame_record(&self, frame: usize) -> FrameRecord {
        let [integers, reals] = [0, 2]
            .map(|at| self.number(Number::U16, &self.header[EXTENDED_COUNTS + at..]) as usize);
        let field = |record_bytes: usize, at: usize, number: Number| {
            let mut bytes = [0; 8];
            let (at, bytes) = (frame * record_bytes + at, &mut bytes[..number.bytes()]);
            let is_inside = at + bytes.len() <= self.int(EXTENDED_BYTES) as usize;
            let is_read =
                is_inside && read_at(&self.file, bytes, (HEADER_BYTES + at) as u64).is_ok();
            Some(self.number(number, bytes)).filter(|value| is_read && value.is_finite())
        };
        let from_metres =
            |pitch: Option<f64>| pitch.filter(|p| *p > 0.0 && *p < 1e-3).map(|p| p * 1e3);
        let kind = &self.header[EXTENDED_TYPE..][..4];
        if kind.starts_with(b"FEI") {
            let bytes = field(0, 0, Number::U32).unwrap_or(0.0) as usize;
            // A bit mask says which fields were filled in.
            let mask = field(bytes, 8, Number::U32).unwrap_or(0.0) as u32;
            let flagged =
                |bit: u32, at| field(bytes, at, Number::F64).filter(|_| mask >> bit & 1 == 1);
            let (tilt, tilt_axis) = (flagged(7, 100), flagged(12, 140));
            FrameRecord { tilt, tilt_axis, pitch: from_metres(flagged(14, 156)) }
        } else if kind == b"SERI" || (integers > 0 && integers == serialem_record_bytes(reals)) {
            let hundredths = field(integers, 0, Number::I16).filter(|_| reals % 2 == 1);
            FrameRecord { tilt: hundredths.map(|tilt| tilt / 100.0), ..FrameRecord::default() }
        } else {
            let real = |index: usize| {
                let value = field(4 * (integers + reals), 4 * (integers + index), Number::F32);
                value.filter(|_| index < reals)
            };
            let of_fei = |index: usize| real(index).filter(|_| (integers, reals) == (0, 32));
            FrameRecord { tilt: real(0), tilt_axis: of_fei(10), pitch: from_metres(of_fei(11)) }
        }
    }

    /// Whether it is one of Thermo Fisher's stacks with the top row first, which IMOD turns over.
    pub(crate) fn has_unmarked_top_row_first(&self) -> bool {
        self.header[EXTENDED_TYPE..].starts_with(b"FEI")
            && self.int(VERSION) == MRC_2014
            && self.int(AXES + 4) != -2
            && !self.is_from_imod()
    }

    fn is_from_imod(&self) -> bool {
        self.int(IMOD_STAMP) == i32::from_le_bytes(*b"IMOD")
    }

    fn element(&self) -> Result<Element> {
        let mode = self.int(MODE);
        let Some(&(_, number)) = MODES.iter().find(|(known, _)| *known == mode) else {
            return Err(Error::input(format_args!(
                "MRC mode {mode} (complex, colour or 4-bit values) is not read; convert it, as with \
                 IMOD's `newstack -mode 2`"
            )));
        };
        let is_unsigned_byte = number == Number::I8 && !self.has_signed_bytes();
        let number = if is_unsigned_byte { Number::U8 } else { number };
        Ok(Element { number, big_endian: self.big_endian })
    }

    /// Bytes were unsigned until MRC2014, and IMOD has a flag for it.
    fn has_signed_bytes(&self) -> bool {
        if self.is_from_imod() {
            return self.int(IMOD_STAMP + 4) & 1 == 1;
        }
        let [min, max] = [0, 4].map(|at| self.float(MIN_MAX_MEAN + at));
        match (min < 0.0 && min <= max, max > 127.0) {
            (true, false) => true,
            (false, true) => false,
            _ => (MRC_2014..30000).contains(&self.int(VERSION)),
        }
    }

    fn scaling(&self) -> Option<Scaling> {
        let labels = self.labels();
        let numbers = labels.iter().find_map(|label| label.strip_prefix(SCALING_LABEL))?;
        let (slope, intercept) = numbers.split_once(',')?;
        Scaling::new(slope.trim().parse().ok()?, intercept.trim().parse().ok()?)
    }
}

/// The bytes in SerialEM's record of a frame, given the flags for its fields.
fn serialem_record_bytes(flags: usize) -> usize {
    let sizes = [2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2].into_iter().enumerate();
    sizes.filter(|(bit, _)| flags >> bit & 1 == 1).map(|(_, bytes)| bytes).sum()
}

pub(super) fn open(path: &Path) -> Result<Box<dyn ArrayReader>> {
    let mrc = Mrc::open(path)?;
    let mut metadata = Metadata::of_file(path);
    let stored = checked_shape(&[8, 4, 0].map(|at| mrc.int(SIZE + at) as u64))?;
    // Which of x, y and z (1, 2, 3) runs along the sections, the rows and the columns.
    let mut axes = [8, 4, 0].map(|at| mrc.int(AXES + at));
    if axes == [3, -2, 1] {
        (axes[1], metadata.turn.flips[1]) = (2, true);
        let text = "its rows are reversed, as IMOD's mark for the top row first asks; flip_rows \
                    counts from there";
        metadata.remarks.push(Remark::Applied(text.into()));
    }
    let is_permutation = (1..=3).all(|axis| axes.contains(&axis));
    if !is_permutation && axes != [0; 3] {
        let [sections, rows, columns] = axes;
        metadata.remarks.push(Remark::Doubt(format!(
            "{columns} {rows} {sections} is no order of axes, so the usual one is taken; if the \
             volume is mirrored, give --flip-rows"
        )));
    }
    let order = if is_permutation { axes.map(|axis| 3 - axis as usize) } else { [0, 1, 2] };
    let mut shape = [0; 3];
    order.into_iter().zip(stored).for_each(|(axis, length)| shape[axis] = length);

    let offset = HEADER_BYTES as u64 + mrc.int(EXTENDED_BYTES) as u64;
    let layout = Layout { offset, shape, order, element: mrc.element()? };
    let origin = [0, 4, 8].map(|at| mrc.float(ORIGIN + at) * MILLIMETRES_PER_ANGSTROM);
    let placement =
        mrc.spacing().map(|spacing| Placement { spacing, origin, ..Placement::default() });
    metadata.placement = placement.filter(Placement::is_proper);
    // A program that converts our integers to floats keeps the label, but may rescale the values.
    metadata.scaling = mrc.scaling().filter(|_| layout.element.number.bytes() <= 2);
    let dimensions = if shape[0] == 1 { 2 } else { 3 };
    Ok(metadata.around(Box::new(RawReader::open(path, layout, dimensions)?)))
}

/// What precedes the values of an array, as MRC2014 has it.
pub(super) fn header(image: &Image) -> Vec<u8> {
    // MRC's lengths are always ångströms, and a cell of 0 is how it says that it knows none.
    let placement = image.placement.filter(|placement| !placement.is_in_pixels);
    let [spacing, origin] = placement.map_or([[0.0; 3]; 2], |it| [it.spacing, it.origin]);
    let [nz, ny, nx] = image.shape.map(|length| length as i32);
    let is_volume = image.placement.is_some();
    let grid = [nx, ny, if is_volume { nz } else { 1 }];
    let cell = [0, 1, 2].map(|axis| spacing[axis] * f64::from(grid[axis]));
    let mode = MODES.iter().find(|(_, number)| *number == image.number).map_or(2, |mode| mode.0);
    // There is room for ten labels of 80 letters.
    let mut labels: Vec<String> = Vec::new();
    for word in image.stamp.words.split_whitespace() {
        match labels.last_mut().filter(|line| line.len() + word.len() < 80) {
            Some(line) => *line += &format!(" {word}"),
            None => labels.push(word.into()),
        }
    }
    labels.truncate(9);
    labels.extend(
        image.scaling.map(|Scaling { slope, intercept }| {
            format!("{SCALING_LABEL} {slope:e}, {intercept:e}")
        }),
    );
    let statistics = &image.statistics;
    let ints = |values: &[i32]| values.iter().flat_map(|v| v.to_le_bytes()).collect();
    let floats = |values: &[f64]| values.iter().flat_map(|&v| (v as f32).to_le_bytes()).collect();
    let fields: [(usize, Vec<u8>); _] = [
        (SIZE, ints(&[nx, ny, nz, mode])),
        (GRID, ints(&grid)),
        (CELL, floats(&cell.map(|length| length / MILLIMETRES_PER_ANGSTROM))),
        (CELL_ANGLES, floats(&[90.0; 3])),
        (AXES, ints(&[1, 2, 3])),
        (MIN_MAX_MEAN, floats(&[statistics.min.into(), statistics.max.into(), statistics.mean()])),
        (SPACE_GROUP, ints(&[is_volume.into()])),
        (VERSION, ints(&[MRC_2014])),
        (ORIGIN, floats(&origin.map(|position| position / MILLIMETRES_PER_ANGSTROM))),
        (MAP, b"MAP ".into()),
        (MACHINE_STAMP, vec![0x44, 0x44]),
        (RMS, floats(&[statistics.deviation()])),
        (LABEL_COUNT, ints(&[labels.len() as i32])),
        (LABELS, labels.iter().flat_map(|label| format!("{label:80.80}").into_bytes()).collect()),
    ];
    let mut header = vec![0; HEADER_BYTES];
    for (position, bytes) in fields {
        header[position..][..bytes.len()].copy_from_slice(&bytes);
    }
    header
}
