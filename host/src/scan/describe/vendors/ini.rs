//! Headers of `key=value` lines in `[sections]`, as laboratory scanners write them.

use std::path::Path;

use crate::error::{Error, Result, ensure};
use crate::formats::read_header_text;
use crate::scan::describe::table::number;

/// Keys and sections match whatever their case and spacing. A key is asked for as `[Section]Key`,
/// or as `Key` for the first of that name in any section.
pub(super) struct Ini(Vec<Entry>);

struct Entry {
    section: String,
    key: String,
    value: String,
}

fn plain(key: &str) -> String {
    key.to_lowercase().replace(['µ', 'μ'], "u").split_whitespace().collect()
}

impl Ini {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self::parse(&read_header_text(path)?, '='))
    }

    pub fn parse(text: &str, separator: char) -> Self {
        let (mut entries, mut section) = (Vec::new(), String::new());
        for line in text.lines().map(str::trim) {
            if let Some((name, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
                section = plain(name);
            } else if let Some((key, value)) = line.split_once(separator) {
                let value = value.trim().trim_matches('"').trim().into();
                entries.push(Entry { section: section.clone(), key: plain(key), value });
            }
        }
        Self(entries)
    }

    /// Adds the keys of another header, which count only where this one lacks them.
    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        let key = plain(key);
        let (section, key) = match key.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            Some((section, key)) => (Some(section), key),
            None => (None, key.as_str()),
        };
        let matches =
            |entry: &&Entry| entry.key == key && section.is_none_or(|name| entry.section == name);
        self.0
            .iter()
            .find(matches)
            .map(|entry| entry.value.as_str())
            .filter(|value| !value.is_empty())
    }

    /// A setting that is on or off, however the scanner spells that.
    pub fn flag(&self, key: &str) -> Option<bool> {
        match self.text(key)?.to_lowercase().split_whitespace().next()? {
            "true" | "on" | "yes" | "1" => Some(true),
            "false" | "off" | "no" | "0" => Some(false),
            _ => None,
        }
    }

    pub fn number(&self, key: &str) -> Result<Option<f64>> {
        let parse = |text: &str| {
            let value = text
                .split([';', '#'])
                .next()
                .and_then(|text| number(text.trim().trim_matches('"')));
            value.ok_or_else(|| Error::input(format_args!("{key} is `{text:.40}`, not a number")))
        };
        self.text(key).map(parse).transpose()
    }

    /// The number of the first of these keys that is present.
    pub fn first_number(&self, keys: &[&str]) -> Result<Option<f64>> {
        keys.iter().find_map(|key| self.number(key).transpose()).transpose()
    }

    pub fn number_or(&self, key: &str, default: f64) -> Result<f64> {
        Ok(self.number(key)?.unwrap_or(default))
    }

    pub fn required(&self, key: &str) -> Result<f64> {
        self.number(key)?.ok_or_else(|| missing(key))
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

pub(super) fn missing(key: &str) -> Error {
    Error::input(format_args!("`{key}` is missing; is this the scan's whole header?"))
}
