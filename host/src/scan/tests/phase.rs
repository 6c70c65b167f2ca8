//! Paganin's filter, against Fresnel propagation of the wave behind a rod.

use std::f64::consts::PI;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use super::*;

const COLUMNS: usize = 128;
/// In millimetres, for 20 keV.
const WAVELENGTH: f64 = 6.199e-8;
const PITCH: f64 = 0.002;
const DISTANCE: f64 = 30.0;
const DELTA_OVER_BETA: f64 = 200.0;

/// The line integrals that a detector with a slight blur reads at this distance behind the rod.
fn propagated(distance: f64) -> Array3<f32> {
    const FINE: usize = 16;
    let count = FINE * COLUMNS;
    let mut planner = FftPlanner::new();
    let mut filter = |line: &mut [Complex64], response: &dyn Fn(f64) -> Complex64| {
        planner.plan_fft_forward(count).process(line);
        for (at, value) in line.iter_mut().enumerate() {
            *value *= response(at.min(count - at) as f64 / COLUMNS as f64) / count as f64;
        }
        planner.plan_fft_inverse(count).process(line);
    };
    let behind = |at: usize| {
        let x = (at as f64 / FINE as f64 - 64.0) / 35.0;
        let integral = 0.05 * (1.0 - x * x).max(0.0).sqrt();
        (-integral / 2.0 * Complex64::new(1.0, DELTA_OVER_BETA)).exp()
    };
    let mut line: Vec<_> = (0..count).map(behind).collect();
    filter(&mut line, &|f| Complex64::cis(-PI * WAVELENGTH * distance * (f / PITCH).powi(2)));
    line.iter_mut().for_each(|it| *it = it.norm_sqr().into());
    filter(&mut line, &|f| (-2.0 * (PI * 0.8 * f).powi(2)).exp().into());
    Array3::from_shape_fn([12, 4, COLUMNS], |(.., column)| -line[FINE * column].re.ln() as f32)
}

fn open(values: &Array3<f32>, table: &str, options: &str) -> (Result<Array3<f32>>, String) {
    let folder = Folder::new();
    folder.npy("p.npy", values);
    let text = format!(
        "[projections]\nfile = 'p.npy'\nvalues = 'line-integrals'\n[detector]\n\
         column_pitch = {PITCH}\ncentre_column = 64.0\n[geometry]\nbeam = 'parallel'\n\
         angles = {{ step = 15.0 }}\n{table}"
    );
    let scan = Scan::open_with(folder.write("scan.toml", text), &flags(options)).unwrap();
    logged(|| {
        let whole = read(&scan)?;
        assert_eq!(read_in_bands(&scan, 3)?[0], whole);
        Ok(whole)
    })
}

#[test]
fn fringes_are_named_and_the_filter_gives_what_contact_would() {
    let (contact, far) = (propagated(0.0), noisy(propagated(DISTANCE), 2e-4));
    let error =
        |values: Array3<f32>| ((values - &contact).pow2().sum() / contact.pow2().sum()).sqrt();
    let (plain, log) = open(&far, "", "");
    assert!(error(plain.unwrap()) > 0.1 && log.contains("--phase auto"), "{log}");
    let table = format!(
        "[phase]\nenergy_kev = 20\ndistance = {DISTANCE}\ndelta_over_beta = {DELTA_OVER_BETA}"
    );
    for (table, options) in [(&*table, ""), ("", "--phase 2.72"), ("", "--phase auto")] {
        let (filtered, log) = open(&far, table, options);
        let error = error(filtered.unwrap());
        assert!(error < 0.02 && log.contains("Paganin"), "{error} with {options}: {log}");
    }
    for (values, options) in [(&noisy(contact.clone(), 2e-4), ""), (&far, "--phase 0")] {
        let (same, log) = open(values, "", options);
        assert!(same.unwrap() == *values && !log.contains("fringes"), "{log}");
    }
    assert_refused(open(&far, "", "--phase=-1").0, &["--phase"]);
}

#[test]
fn the_filter_inverts_its_equation_in_both_directions_and_on_a_crop() {
    let contact = noisy(Array3::from_elem([12, 70, COLUMNS], 0.7), 0.01);
    let far = Array3::from_shape_fn(contact.dim(), |(view, row, column)| {
        let at = |row: usize, column: usize| contact[[view, row.min(69), column.min(COLUMNS - 1)]];
        let (up, left) = (row.saturating_sub(1), column.saturating_sub(1));
        let around = at(up, column) + at(row + 1, column) + at(row, left) + at(row, column + 1);
        -(at(row, column) - 1.44 * (around - 4.0 * at(row, column))).ln()
    });
    let expected = contact.mapv(|light| -light.ln());
    assert_close(&open(&far, "", "--phase 1.2").0.unwrap(), &expected, 1e-4);
    let cropped = open(&far, "", "--phase 1.2 --crop 20:25,40:90").0.unwrap();
    assert_close(&cropped, &expected.slice(s![.., 20..25, 40..90]).to_owned(), 1e-4);
}
