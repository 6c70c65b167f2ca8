//! The `Key = Value` lines of a MetaImage.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::str::FromStr;

use crate::error::{Error, Result, ensure};
use crate::formats::described::Scaling;
use crate::formats::element::{Element, Number};
use crate::formats::{Placement, open_input, read_header_text, text, unreadable};

/// The most bytes before the values of a file that holds both.
const MAX_HEADER_BYTES: u64 = 1 << 20;
const DATA_KEY: &str = "ElementDataFile";
pub(super) const SLOPE_KEY: &str = "ElementToIntensityFunctionSlope";
pub(super) const INTERCEPT_KEY: &str = "ElementToIntensityFunctionOffset";

const TYPES: &[(&str, Number)] = &[
    ("MET_UCHAR", Number::U8),
    ("MET_CHAR", Number::I8),
    ("MET_USHORT", Number::U16),
    ("MET_SHORT", Number::I16),
    ("MET_UINT", Number::U32),
    ("MET_INT", Number::I32),
    ("MET_ULONG", Number::U32),
    ("MET_LONG", Number::I32),
    ("MET_ULONG_LONG", Number::U64),
    ("MET_LONG_LONG", Number::I64),
    ("MET_FLOAT", Number::F32),
    ("MET_DOUBLE", Number::F64),
];

pub(super) fn type_name(number: Number) -> &'static str {
    TYPES.iter().find(|(_, known)| *known == number).map_or("MET_FLOAT", |(name, _)| name)
}

pub(super) struct Header {
    fields: Vec<(String, String)>,
    /// The lines after `ElementDataFile` that are not fields.
    pub(super) list: Vec<String>,
    /// Where the header ends, if the values follow it in the same file.
    pub(super) local: Option<u64>,
}

impl Header {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let (text, local) = match local_header(path)? {
            Some(bytes) => (text::decode(bytes.clone())?, Some(bytes.len() as u64)),
            None => (read_header_text(path)?, None),
        };
        let mut header = Self { fields: Vec::new(), list: Vec::new(), local };
        let mut listing = false;
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            if listing {
                header.list.push(line.trim_matches('"').into());
            } else if let Some((key, value)) = field(line) {
                let first_word = value.split_whitespace().next().unwrap_or_default();
                listing =
                    key.eq_ignore_ascii_case(DATA_KEY) && first_word.eq_ignore_ascii_case("LIST");
                header.fields.push((key.into(), value.into()));
            }
        }
        Ok(header)
    }

    /// The first of several names for one field that is present, and its value.
    fn find<'a>(&self, keys: &[&'a str]) -> Option<(&'a str, &str)> {
        keys.iter().find_map(|&key| {
            let (_, value) =
                self.fields.iter().rfind(|(name, _)| name.eq_ignore_ascii_case(key))?;
            Some((key, value.as_str()))
        })
    }

    fn require(&self, key: &str) -> Result<&str> {
        let missing = || Error::input(format_args!("the header has no {key}; is it a MetaImage?"));
        Ok(self.find(&[key]).ok_or_else(missing)?.1)
    }

    pub(super) fn flag(&self, keys: &[&str]) -> Result<Option<bool>> {
        let Some((key, value)) = self.find(keys) else { return Ok(None) };
        match value.to_lowercase().as_str() {
            "true" | "t" | "1" => Ok(Some(true)),
            "false" | "f" | "0" => Ok(Some(false)),
            _ => Err(Error::input(format_args!("{key} is {value:?}; give True or False"))),
        }
    }

    /// Exactly `count` numbers.
    pub(super) fn numbers<T: FromStr>(
        &self,
        keys: &[&str],
        count: usize,
    ) -> Result<Option<Vec<T>>> {
        let Some((key, value)) = self.find(keys) else { return Ok(None) };
        // Spaces separate the numbers, so a comma inside one is a decimal comma.
        let parse = |word: &str| word.trim_end_matches(',').replace(',', ".").parse().ok();
        let numbers: Option<Vec<T>> = value.split_whitespace().map(parse).collect();
        let numbers = numbers.filter(|numbers| numbers.len() == count);
        ensure!(
            numbers.is_some(),
            "{key} is {value:?}; give {count} valid number(s), separated by spaces"
        );
        Ok(numbers)
    }

    pub(super) fn data_file(&self) -> Result<&str> {
        self.require(DATA_KEY)
    }

    /// The lengths of the axes, slowest first.
    pub(super) fn lengths(&self) -> Result<Vec<u64>> {
        let listed = self.require("DimSize")?.split_whitespace().count();
        let dimensions = self.numbers(&["NDims"], 1)?.map_or(listed, |numbers| numbers[0]);
        let mut lengths = self.numbers(&["DimSize"], dimensions)?.unwrap_or_default();
        lengths.reverse();
        Ok(lengths)
    }

    pub(super) fn element(&self) -> Result<Element> {
        let channels = self.numbers(&["ElementNumberOfChannels"], 1)?.map_or(1_u64, |n| n[0]);
        ensure!(channels == 1, "each pixel has {channels} channels; save one of them");
        let binary = self.flag(&["BinaryData"])?.unwrap_or(true);
        ensure!(binary, "the values are stored as text; save them with BinaryData = True");
        let name = self.require("ElementType")?;
        let Some(&(_, number)) = TYPES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))
        else {
            return Err(Error::input(format_args!(
                "ElementType {name:?} is not a type of number, such as MET_FLOAT or MET_USHORT"
            )));
        };
        let big_endian = self.flag(&["BinaryDataByteOrderMSB", "ElementByteOrderMSB"])?;
        Ok(Element { number, big_endian: big_endian.unwrap_or(false) })
    }

    pub(super) fn scaling(&self) -> Result<Option<Scaling>> {
        let number = |key, default| Ok(self.numbers(&[key], 1)?.map_or(default, |one| one[0]));
        Ok(Scaling::new(number(SLOPE_KEY, 1.0)?, number(INTERCEPT_KEY, 0.0)?))
    }

    pub(super) fn placement(&self, dimensions: usize) -> Result<Placement> {
        let mut placement = Placement::default();
        let copy =
            |to: &mut [f64; 3], from: &[f64]| to.iter_mut().zip(from).for_each(|(a, b)| *a = *b);
        if let Some(spacing) = self.numbers(&["ElementSpacing", "ElementSize"], dimensions)? {
            copy(&mut placement.spacing, &spacing);
        }
        if let Some(origin) = self.numbers(&["Offset", "Origin", "Position"], dimensions)? {
            copy(&mut placement.origin, &origin);
        }
        let names = ["TransformMatrix", "Rotation", "Orientation"];
        if let Some(matrix) = self.numbers(&names, dimensions * dimensions)? {
            placement
                .direction
                .iter_mut()
                .zip(matrix.chunks(dimensions))
                .for_each(|(a, b)| copy(a, b));
        }
        ensure!(
            placement.is_proper(),
            "ElementSpacing, Offset and TransformMatrix must be finite, and no spacing may be 0"
        );
        Ok(placement)
    }
}

fn field(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once(['=', ':'])?;
    Some((key.trim(), value.trim().trim_matches('"')))
}

/// The bytes of the header, if it ends with `ElementDataFile = LOCAL`.
fn local_header(path: &Path) -> Result<Option<Vec<u8>>> {
    let mut file = BufReader::new(open_input(path)?.0.take(MAX_HEADER_BYTES));
    let mut bytes = Vec::new();
    loop {
        let start = bytes.len();
        if file.read_until(b'\n', &mut bytes).map_err(unreadable)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&bytes[start..]);
        if let Some((_, value)) = field(&line).filter(|(key, _)| key.eq_ignore_ascii_case(DATA_KEY))
        {
            return Ok(value.eq_ignore_ascii_case("LOCAL").then_some(bytes));
        }
    }
}
