//! The demo's scans.

use crate::phantom::Phantom;

/// The name that the demo's scan file gives its projections.
pub(crate) const PROJECTIONS: &str = "projections.npy";

/// How finely the demo samples its scanner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Size {
    /// 128 × 128 × 23 voxels from 30 views
    #[default]
    Small,
    /// 256 × 256 × 45 voxels from 60 views
    Half,
    /// 512 × 512 × 90 voxels from 120 views, as in the paper
    Paper,
}

impl Size {
    /// How many of the paper's pixels, voxels or views make one along each axis.
    fn coarseness(self) -> usize {
        match self {
            Self::Small => 4,
            Self::Half => 2,
            Self::Paper => 1,
        }
    }

    /// The torso as this detector sees it: a coarse pixel is the mean of the paper's within it.
    pub fn phantom(self) -> Phantom {
        Phantom::torso().with_subrays(self.coarseness())
    }

    /// The text of the scan file.
    pub fn scan_file(self) -> String {
        let count = |paper: usize| paper.div_ceil(self.coarseness());
        let length = |paper: f64| paper * self.coarseness() as f64;
        // Pixels merge from the detector's edge, which is half a pixel before the first one's middle.
        let pixel = |paper: f64| (paper + 0.5) / self.coarseness() as f64 - 0.5;
        format!(
            r#"version = 1

[projections]
file = "{PROJECTIONS}"
values = "line-integrals"

[geometry]
beam = "cone"
source_to_axis = 541.0
source_to_detector = 949.075
angles = {{ start = 0.0, step = {step:?}, count = {views} }}

[detector]
shape = "arc"
columns = {columns}
rows = {rows}
column_pitch = {column_pitch}
row_pitch = {row_pitch}
centre_column = {centre_column}
centre_row = {centre_row}

[volume]
nx = {across}
ny = {across}
nz = {slices}
dx = {width}
dy = {width}
dz = {thickness}
"#,
            step = length(3.0),
            views = count(120),
            columns = count(888),
            rows = count(64),
            column_pitch = length(1.0239),
            row_pitch = length(1.096436),
            centre_column = pixel(444.75),
            centre_row = pixel(31.5),
            across = count(512),
            slices = count(90),
            width = length(0.9765625),
            thickness = length(0.625),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_describes_the_same_scanner() {
        for (size, counts) in [
            (Size::Paper, [120.0, 64.0, 888.0, 90.0, 512.0]),
            (Size::Half, [60.0, 32.0, 444.0, 45.0, 256.0]),
            (Size::Small, [30.0, 16.0, 222.0, 23.0, 128.0]),
        ] {
            let file: serde_json::Value = toml::from_str(&size.scan_file()).unwrap();
            let number = |path: &str| file.pointer(path).unwrap().as_f64().unwrap();
            let paths = [
                "/geometry/angles/count",
                "/detector/rows",
                "/detector/columns",
                "/volume/nz",
                "/volume/ny",
            ];
            assert_eq!(paths.map(number), counts);
            assert_eq!(number("/geometry/angles/step") * counts[0], 360.0);
            assert_eq!(number("/volume/dy") * counts[4], 500.0);
            assert!((56.25..58.0).contains(&(number("/volume/dz") * counts[3])));
            for (axis, from_edge) in [("column", 445.25 * 1.0239), ("row", 32.0 * 1.096436)] {
                let centre = number(&format!("/detector/centre_{axis}"));
                assert_eq!((centre + 0.5) * number(&format!("/detector/{axis}_pitch")), from_edge);
            }
        }
    }
}
