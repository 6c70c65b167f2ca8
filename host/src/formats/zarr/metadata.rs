//! The JSON files of Zarr's versions 2 and 3.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::error::{Error, Result, ensure};
use crate::formats::chunked::Chunking;
use crate::formats::codec::Codec;
use crate::formats::described::{Metadata, Scaling};
use crate::formats::element::{Element, Number};
use crate::formats::{Placement, checked_shape, millimetres_per, read_header_text};

/// `Null` if the file is absent.
fn json(folder: &Path, name: &str) -> Result<Value> {
    let path = folder.join(name);
    if !path.is_file() {
        return Ok(Value::Null);
    }
    serde_json::from_str(&read_header_text(&path)?)
        .map_err(|error| Error::input(format_args!("it is damaged: {error}")).in_file(&path))
}

fn first_of(mut candidates: Vec<Value>) -> Value {
    candidates.retain(|value| !value.is_null());
    candidates.into_iter().next().unwrap_or_default()
}

/// The folder of the array that a store stands for, and what OME's attributes say of it.
pub(super) fn finest_level(store: &Path) -> Result<(PathBuf, Metadata)> {
    let attributes = json(store, "zarr.json")?["attributes"].clone();
    let attributes = first_of(vec![attributes, json(store, ".zattrs")?]);
    let pyramids = [&attributes["ome"], &attributes].map(|holder| holder["multiscales"][0].clone());
    let pyramid = first_of(pyramids.into());
    let level = &pyramid["datasets"][0];
    let number = |key: &str, default| attributes[key].as_f64().unwrap_or(default);
    let metadata = Metadata {
        placement: placement(&pyramid, level),
        scaling: Scaling::new(number("scale_factor", 1.0), number("add_offset", 0.0)),
        ..Metadata::of_file(store)
    };
    Ok((level["path"].as_str().map_or(store.into(), |path| store.join(path)), metadata))
}

fn placement(pyramid: &Value, level: &Value) -> Option<Placement> {
    let unit = millimetres_per(pyramid["axes"].as_array()?.last()?["unit"].as_str()?)?;
    let xyz = |key: &str| {
        let transformations = level["coordinateTransformations"].as_array()?;
        let numbers = transformations.iter().find_map(|one| one[key].as_array())?;
        let [.., z, y, x] = &numbers[..] else { return None };
        Some([x.as_f64()? * unit, y.as_f64()? * unit, z.as_f64()? * unit])
    };
    let (spacing, origin) = (xyz("scale")?, xyz("translation").unwrap_or_default());
    Some(Placement { spacing, origin, ..Placement::default() }).filter(Placement::is_proper)
}

/// How an array is stored.
pub(super) struct Stored {
    pub(super) chunking: Chunking,
    pub(super) codec: Codec,
    /// The bytes of the value that an absent chunk holds.
    pub(super) fill: Vec<u8>,
    /// What a chunk's name starts with, and what parts its indices.
    prefix: Option<&'static str>,
    separator: String,
}

impl Stored {
    pub(super) fn read(folder: &Path) -> Result<Self> {
        let array = first_of(vec![json(folder, "zarr.json")?, json(folder, ".zarray")?]);
        ensure!(
            array["shape"].is_array(),
            "it is no Zarr array or OME-Zarr image; name the folder of one array in it"
        );
        let is_version_3 = array["zarr_format"] == 3;
        let lengths = |value: &Value| serde_json::from_value::<Vec<u64>>(value.clone()).ok();
        let chunks = lengths(&array["chunks"])
            .or_else(|| lengths(&array["chunk_grid"]["configuration"]["chunk_shape"]));
        let both = lengths(&array["shape"]).zip(chunks).filter(|(a, b)| a.len() == b.len());
        let (shape, chunks) = both.ok_or_else(|| unread("its shape or chunks"))?;
        let (element, codec) = if is_version_3 { version_3(&array)? } else { version_2(&array)? };
        let keys = &array["chunk_key_encoding"];
        let prefix = (is_version_3 && keys["name"] != "v2").then_some("c");
        let separator = array["dimension_separator"].as_str();
        let separator = separator.or(keys["configuration"]["separator"].as_str());
        Ok(Self {
            chunking: Chunking {
                shape: checked_shape(&shape)?,
                dimensions: shape.len(),
                chunk: checked_shape(&chunks)?,
                element,
            },
            codec,
            fill: fill(&array["fill_value"], element),
            prefix,
            separator: separator.unwrap_or(if prefix.is_some() { "/" } else { "." }).into(),
        })
    }

    pub(super) fn chunk_name(&self, index: [usize; 3]) -> String {
        let back = (1..=self.chunking.dimensions).rev();
        let indices = back.map(|back| 3_usize.checked_sub(back).map_or(0, |axis| index[axis]));
        let parts = self.prefix.map(String::from).into_iter().chain(indices.map(|i| i.to_string()));
        parts.collect::<Vec<_>>().join(&self.separator)
    }
}

fn version_2(array: &Value) -> Result<(Element, Codec)> {
    if array["order"] == "F" || array["filters"].as_array().is_some_and(|all| !all.is_empty()) {
        return Err(unread("Fortran order or filters"));
    }
    let dtype = array["dtype"].as_str().unwrap_or_default();
    let mut letters = dtype.chars().skip(1);
    let kind = letters.next().map(|kind| if kind == 'b' { 'u' } else { kind });
    let number = kind.and_then(|kind| Number::new(kind, letters.collect::<String>().parse().ok()?));
    let number = number.ok_or_else(|| unread(format_args!("the dtype {}", array["dtype"])))?;
    let element = Element { number, big_endian: dtype.starts_with('>') };
    Ok((element, codec(array["compressor"]["id"].as_str())?))
}

fn version_3(array: &Value) -> Result<(Element, Codec)> {
    let dtype = array["data_type"].as_str().unwrap_or_default().replace("bool", "uint8");
    let bits = dtype.trim_start_matches(char::is_alphabetic).parse::<usize>().ok();
    let number =
        dtype.chars().next().zip(bits).and_then(|(kind, bits)| Number::new(kind, bits / 8));
    let number = number.ok_or_else(|| unread(format_args!("the type {}", array["data_type"])))?;
    let codecs = &array["codecs"];
    if codecs[0]["name"] != "bytes" || !codecs[2].is_null() {
        return Err(unread("shards, or a chain of codecs"));
    }
    let element = Element { number, big_endian: codecs[0]["configuration"]["endian"] == "big" };
    Ok((element, codec(codecs[1]["name"].as_str())?))
}

fn codec(name: Option<&str>) -> Result<Codec> {
    Ok(match name {
        None => Codec::None,
        Some("zlib") => Codec::Zlib,
        Some("gzip") => Codec::Gzip,
        Some("zstd") => Codec::Zstandard,
        Some("blosc") => Codec::Blosc,
        Some(name) => return Err(unread(format_args!("the compression {name}"))),
    })
}

fn fill(value: &Value, element: Element) -> Vec<u8> {
    let named = value.as_str().and_then(|text| text.parse().ok());
    let value = value.as_f64().or(named).unwrap_or(f64::from(u8::from(*value == true)));
    let mut bytes = match element.number {
        Number::F16 => half::f16::from_f64(value).to_le_bytes().to_vec(),
        Number::F32 => (value as f32).to_le_bytes().to_vec(),
        Number::F64 => value.to_le_bytes().to_vec(),
        _ => (value as i128).to_le_bytes()[..element.bytes()].to_vec(),
    };
    if element.big_endian {
        bytes.reverse();
    }
    bytes
}

fn unread(what: impl std::fmt::Display) -> Error {
    Error::input(format_args!(
        "a Zarr array with {what} is not read; save it in plain chunks, with Blosc, Zstandard, \
         gzip or no compression"
    ))
}
