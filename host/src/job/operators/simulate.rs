//! The exact projections of a phantom.

use std::path::Path;

use ndarray::{Array2, Axis};

use crate::error::{Error, ErrorKind, Result};
use crate::formats::ArrayWriter;
use crate::journal;
use crate::phantom::{Noise, Phantom};
use crate::scan::Scan;

/// Writes the phantom's line integrals, holding one view at a time. With `photons` per pixel of the
/// open beam, they carry Poisson noise.
pub(crate) fn simulate(
    scan: &Scan,
    phantom: &Phantom,
    photons: Option<f64>,
    seed: u64,
    output: &Path,
) -> Result<()> {
    let noise = photons.map(|photons| Noise::new(phantom, photons, seed)).transpose()?;
    let scan = scan.aligned()?;
    let geometry = scan.geometry();
    let mut writer = ArrayWriter::projections(output, geometry.shape())?;
    let [views, rows, columns] = geometry.shape();
    if Vec::<f32>::new().try_reserve_exact(rows * columns).is_err() {
        let message = format!(
            "a view of {rows} × {columns} pixels does not fit in memory; check rows and columns"
        );
        return Err(Error::new(ErrorKind::Memory, message));
    }
    let mut frame = Array2::zeros((rows, columns));
    let (mut seen, mut starved) = (false, 0);
    for view in 0..views {
        phantom.project(geometry, view, frame.view_mut());
        seen = seen || frame.iter().any(|&integral| integral != 0.0);
        starved += noise.map_or(0, |noise| noise.apply(view, frame.view_mut()));
        writer.write([view, 0, 0], frame.view().insert_axis(Axis(0)))?;
    }
    if !seen {
        journal::warning!("no ray meets the phantom; check that it is in the scan's length unit");
    }
    if starved > 0 {
        journal::warning!(
            "{starved} of {} pixels counted no photon and read too low; raise --photons, or set \
             `attenuation` in a phantom file whose values are not per unit length",
            views * rows * columns
        );
    }
    writer.finish(&serde_json::json!({ "photons": photons, "seed": seed, "scan": scan.record() }))
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;
    use crate::geometry::{Detector, Geometry, Orbit};

    #[test]
    fn simulated_files_hold_the_integrals_with_or_without_noise() {
        let orbit = Orbit::cone(500.0, 900.0, vec![0.0, 40.0, 80.0]);
        let geometry = Geometry::new(&orbit, &Detector::new(3, 5, 20.0)).unwrap();
        let scan = Scan::from_geometry(geometry).unwrap();
        let ball = Phantom::named_or_file("ball").unwrap();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("b.npy");
        // The central ray crosses 200 mm of water. Of 10⁶ photons e⁻⁴ remain, which gives ± 370.
        for (photons, errors) in [(None, 0.0..0.1), (Some(1e6), 0.1..1500.0)] {
            simulate(&scan, &ball, photons, 7, &path).unwrap();
            let mut central = Array3::zeros((3, 1, 1));
            crate::formats::open_array(&path).unwrap().read([0, 1, 2], central.view_mut()).unwrap();
            assert!(central.iter().all(|found| errors.contains(&(found - 2e5).abs())), "{central}");
        }
    }
}
