//! Phantoms described in TOML, as `docs/settings.md` shows.

use serde::Deserialize;

use super::Phantom;
use super::shape::{Kind, Shape};
use crate::error::{Error, Result, ensure};

/// Bounds every number and the inverse of every size, which keeps integrals finite in f32.
const LARGEST: f64 = 1e15;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Description {
    attenuation: Option<f64>,
    #[serde(default)]
    shape: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    kind: Kind,
    // Lists, because TOML drops the excess of a fixed array without a word.
    semi_axes: Vec<f64>,
    centre: Option<Vec<f64>>,
    value: f64,
    #[serde(default)]
    tilt: f64,
    #[serde(default)]
    rotation: f64,
    #[serde(default)]
    replace: bool,
}

pub(super) fn parse(text: &str) -> Result<Phantom> {
    let Description { attenuation, shape: entries } =
        toml::from_str(text).map_err(|cause| Error::input(cause.to_string().trim_end()))?;
    let attenuation = attenuation.unwrap_or(1.0);
    check("attenuation", &[attenuation], LARGEST.recip())?;
    ensure!(
        !entries.is_empty(),
        "there are no shapes; add a [[shape]] with kind, semi_axes and value"
    );
    let shapes = entries.iter().zip(1..).map(|(entry, number)| {
        entry.shape().map_err(|cause| Error::input(format_args!("shape {number}: {cause}")))
    });
    Ok(Phantom { shapes: shapes.collect::<Result<_>>()?, attenuation, field: None, subrays: 1 })
}

impl Entry {
    fn shape(&self) -> Result<Shape> {
        let centre = triple("centre", self.centre.as_deref().unwrap_or(&[0.0; 3]), -LARGEST)?;
        let semi_axes = triple("semi_axes", &self.semi_axes, LARGEST.recip())?;
        for (key, number) in
            [("value", self.value), ("tilt", self.tilt), ("rotation", self.rotation)]
        {
            check(key, &[number], -LARGEST)?;
        }
        let mut shape = Shape::new(self.kind, centre, semi_axes, self.value);
        shape.replaces = self.replace;
        Ok(shape.turned(self.tilt, self.rotation))
    }
}

fn triple(key: &str, numbers: &[f64], least: f64) -> Result<[f64; 3]> {
    check(key, numbers, least)?;
    let wrong = |_| Error::input(format_args!("{key} is {numbers:?}; give three numbers: x, y, z"));
    numbers.try_into().map_err(wrong)
}

fn check(key: &str, numbers: &[f64], least: f64) -> Result<()> {
    for number in numbers {
        ensure!(
            (least..=LARGEST).contains(number),
            "{key} holds {number:?}; give a number from {least:e} to {LARGEST:e}"
        );
    }
    Ok(())
}
