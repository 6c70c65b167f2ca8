//! What ImageJ, tifffile and OME keep in the first page's description.

use tiff::decoder::ifd::Value;
use tiff::tags::Tag;

use super::Decoder;
use super::ome::Ome;
use crate::error::{Result, ensure};
use crate::formats::described::Scaling;
use crate::formats::guard::guarded;
use crate::formats::{Placement, Remark, millimetres_per};

pub(super) struct Description {
    text: String,
    ome: Ome,
}

impl Description {
    pub(super) fn read(decoder: &mut Decoder) -> Self {
        let text =
            guarded(|| decoder.get_tag_ascii_string(Tag::ImageDescription)).unwrap_or_default();
        Self { ome: Ome::parse(&text).unwrap_or_default(), text }
    }

    pub(super) fn is_from_imagej(&self) -> bool {
        self.text.starts_with("ImageJ=")
    }

    /// One of ImageJ's `key=value` lines.
    fn property(&self, key: &str) -> Option<&str> {
        let mut pairs =
            self.text.strip_prefix("ImageJ=")?.lines().filter_map(|l| l.split_once('='));
        pairs.find(|(name, _)| *name == key).map(|(_, value)| value.trim())
    }

    fn number(&self, key: &str) -> Option<f64> {
        self.property(key)?.parse().ok()
    }

    /// The lengths that tifffile gives the axes before the rows, and whether it cut the directories.
    fn tifffile_axes(&self) -> Option<(Vec<u64>, bool)> {
        let json: serde_json::Value = serde_json::from_str(&self.text).ok()?;
        let shape: Vec<u64> = serde_json::from_value(json["shape"].clone()).ok()?;
        // A last axis of 1 is the one sample of each pixel.
        let frame_axes = if shape.len() > 3 && shape.last() == Some(&1) { 3 } else { 2 };
        Some((shape[..shape.len().saturating_sub(frame_axes)].into(), json["truncated"] == true))
    }

    /// The frames that ImageJ's description claims, or tifffile's for a stack of the same layout.
    pub(super) fn frames(&self) -> Option<u64> {
        if let Some(images) = self.property("images") {
            return images.parse().ok();
        }
        let (lengths, _) = self.tifffile_axes().filter(|(_, is_truncated)| *is_truncated)?;
        lengths.into_iter().try_fold(1_u64, u64::checked_mul)
    }

    /// The scale, in millimetres.
    pub(super) fn placement(&self, decoder: &mut Decoder) -> Option<Placement> {
        self.ome.placement.or_else(|| self.imagej_placement(decoder))
    }

    fn imagej_placement(&self, decoder: &mut Decoder) -> Option<Placement> {
        let unit = millimetres_per(&self.property("unit")?.replace("\\u00B5", "u"))?;
        let mut pitch = |tag| match guarded(|| decoder.get_tag(tag)) {
            Ok(Value::Rational(pixels, length)) => Some(f64::from(length) / f64::from(pixels)),
            _ => None,
        };
        let depth = self.number("spacing").unwrap_or(1.0);
        let spacing = [pitch(Tag::XResolution)?, pitch(Tag::YResolution)?, depth].map(|s| s * unit);
        let pixels = ["xorigin", "yorigin", "zorigin"].map(|key| self.number(key).unwrap_or(0.0));
        let origin = [0, 1, 2].map(|axis| -pixels[axis] * spacing[axis]);
        Some(Placement { spacing, origin, ..Placement::default() }).filter(Placement::is_proper)
    }

    /// What the stored integers stand for. That is also how ImageJ stores signed values.
    pub(super) fn scaling(&self) -> Result<Option<Scaling>> {
        let Some(function) = self.property("cf") else { return Ok(self.ome.scaling) };
        ensure!(
            function == "0",
            "its values are on ImageJ's calibration curve {function:.8}, and only a straight line is \
             read; convert it to 32-bit in ImageJ"
        );
        let line = self.number("c1").zip(self.number("c0"));
        Ok(line.and_then(|(slope, intercept)| Scaling::new(slope, intercept)))
    }

    /// Says so if the pages run along more than one axis, or through channels.
    pub(super) fn hyperstack(&self) -> Option<Remark> {
        let mut axes = self.page_axes();
        axes.retain(|(_, length)| *length > 1);
        let is_hyperstack = axes.len() > 1 || axes.iter().any(|(name, _)| *name == "channels");
        is_hyperstack.then(|| {
            let axes: Vec<_> = axes.iter().map(|(name, n)| format!("{n} {name}")).collect();
            Remark::Mixed(format!(
                "it is a hyperstack of {}, and not one series; save one channel and one time point \
                 as a stack of its own, or choose its pages with `frames` in a scan file",
                axes.join(" × ")
            ))
        })
    }

    /// The name and length of each axis that the pages run along.
    fn page_axes(&self) -> Vec<(&'static str, u64)> {
        if let Some((lengths, _)) = self.tifffile_axes() {
            return lengths.into_iter().map(|length| ("pages", length)).collect();
        }
        let axes = ["channels", "slices", "frames"].into_iter().zip(self.ome.lengths);
        let length = |name, ome: Option<u64>| ome.or_else(|| self.property(name)?.parse().ok());
        axes.filter_map(|(name, ome)| Some((name, length(name, ome)?))).collect()
    }
}
