//! Headers of `key=value` lines, as Nikon and SkyScan write them.

use std::collections::HashMap;
use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::formats::read_text;
use crate::scan::table::number;

/// Keys match whatever their case and spacing. The first of each counts, in any section.
pub(super) struct Ini(HashMap<String, String>);

fn plain(key: &str) -> String {
    key.to_lowercase().replace(['µ', 'μ'], "u").split_whitespace().collect()
}

impl Ini {
    pub fn read(path: &Path) -> Result<Self> {
        let mut values = HashMap::new();
        for (key, value) in read_text(path)?.lines().filter_map(|line| line.split_once('=')) {
            values.entry(plain(key)).or_insert_with(|| value.trim().trim_matches('"').to_owned());
        }
        Ok(Self(values))
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(&plain(key)).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        let parse = |text: &str| {
            let value = text.split([';', '#']).next().and_then(number);
            value.ok_or_else(|| Error::input(format_args!("{key} is `{text:.40}`, not a number")))
        };
        self.text(key).map(parse).transpose()
    }

    pub fn required(&self, key: &str) -> Result<f64> {
        self.number(key)?.ok_or_else(|| {
            Error::input(format_args!("`{key}` is missing; is this the scan's whole header?"))
        })
    }

    pub fn count(&self, key: &str, most: usize) -> Result<usize> {
        let count = self.required(key)?;
        ensure!(
            count.fract() == 0.0 && (1.0..=most as f64).contains(&count),
            "{key} is {count}, not a whole number from 1 to {most}"
        );
        Ok(count as usize)
    }
}
