//! What ImageJ, tifffile and OME keep in the first page's description.

use tiff::decoder::ifd::Value;
use tiff::tags::Tag;

use super::Decoder;
use crate::formats::described::Scaling;
use crate::formats::guard::guarded;
use crate::formats::{Placement, millimetres_per};

pub(super) struct Description(String);

impl Description {
    pub(super) fn read(decoder: &mut Decoder) -> Self {
        Self(guarded(|| decoder.get_tag_ascii_string(Tag::ImageDescription)).unwrap_or_default())
    }

    /// One of ImageJ's `key=value` lines.
    fn property(&self, key: &str) -> Option<&str> {
        let mut pairs = self.0.strip_prefix("ImageJ=")?.lines().filter_map(|l| l.split_once('='));
        pairs.find(|(name, _)| *name == key).map(|(_, value)| value.trim())
    }

    fn number(&self, key: &str) -> Option<f64> {
        self.property(key)?.parse().ok()
    }

    /// The lengths that tifffile gives the axes before the rows, and whether it cut the directories.
    fn tifffile_axes(&self) -> Option<(Vec<u64>, bool)> {
        let json: serde_json::Value = serde_json::from_str(&self.0).ok()?;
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

    /// The scale of a stack that ImageJ has calibrated, in millimetres.
    pub(super) fn placement(&self, decoder: &mut Decoder) -> Option<Placement> {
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

    /// ImageJ's calibration, if it is a straight line. That is also how it stores signed values.
    pub(super) fn scaling(&self) -> Option<Scaling> {
        self.property("cf").filter(|&function| function == "0")?;
        Scaling::new(self.number("c1")?, self.number("c0")?)
    }

    /// What the description says that is not applied.
    pub(super) fn caveats(&self) -> impl Iterator<Item = String> {
        let curve = self.property("cf").filter(|&function| function != "0").map(|function| {
            format!(
                "ImageJ's calibration function {function} is not applied; to use it, convert the \
                 stack to 32-bit in ImageJ"
            )
        });
        let mut axes = self.page_axes();
        axes.retain(|(_, length)| *length > 1);
        let is_hyperstack = axes.len() > 1 || axes.iter().any(|(name, _)| *name == "channels");
        let hyperstack = is_hyperstack.then(|| {
            let axes: Vec<_> = axes.iter().map(|(name, n)| format!("{n} {name}")).collect();
            format!(
                "it is a hyperstack of {}, and all its pages are taken as one series; unless that \
                 is meant, save one channel and one time point as a stack of its own",
                axes.join(" × ")
            )
        });
        curve.into_iter().chain(hyperstack)
    }

    /// The name and length of each axis that the pages run along.
    fn page_axes(&self) -> Vec<(&'static str, u64)> {
        if let Some((lengths, _)) = self.tifffile_axes() {
            return lengths.into_iter().map(|length| ("pages", length)).collect();
        }
        let ome = |key: &str| {
            let (_, rest) = self.0.split_once("<OME")?.1.split_once(&format!(" {key}=\""))?;
            rest.split('"').next()
        };
        let length = |name, key| self.property(name).or_else(|| ome(key))?.parse().ok();
        let axes = [("channels", "SizeC"), ("slices", "SizeZ"), ("frames", "SizeT")];
        axes.into_iter().filter_map(|(name, key)| Some((name, length(name, key)?))).collect()
    }
}
