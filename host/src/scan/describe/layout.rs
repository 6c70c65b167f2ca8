//! From a description to the rays of the whole detector, and the part of it that is kept.

use std::ops::Range;

use glam::DQuat;

use super::angles;
use super::description::{Description, Direction, Pixels, Preprocessing, Volume};
use super::settings::{Auto, Bin, Spans, Vectors};
use super::table::read_rows;
use crate::error::{Error, Result, ensure};
use crate::formats::read_list;
use crate::geometry::{Beam, Detector, DetectorShape, Geometry, Grid, Orbit, Vector, View};
use crate::journal;

/// A tilt that moves no pixel further than this, in pixels, is not worth the general projector.
pub(crate) const NEGLIGIBLE_SHIFT: f64 = 0.25;

/// How many pixels a turn about the middle of a frame of this size moves its corners.
pub(crate) fn corner_shift(degrees: f64, [rows, columns]: [usize; 2]) -> f64 {
    degrees.to_radians().abs() * (rows as f64).hypot(columns as f64) / 2.0
}

/// The views of a scan, with any file that lists them already read.
#[derive(Clone, Debug)]
pub(crate) enum Views {
    Degrees(Vec<f64>),
    Vectors(Vec<[f64; 12]>),
}

impl Views {
    /// `frames` is the number of projections, where that is known.
    pub fn of(description: &Description, frames: Option<usize>) -> Result<Self> {
        let given = &description.geometry;
        match (&given.angles, &given.vectors) {
            (Some(angles), None) => {
                let degrees = angles::in_degrees(angles, given.angle_unit, frames)?;
                let is_helix = given.feed.is_some_and(|feed| feed != 0.0);
                let Some(rising) = angles::unwrapped(&degrees).filter(|_| is_helix) else {
                    return Ok(Self::Degrees(degrees));
                };
                journal::guess!(
                    "the helix's angles start again after each turn, so they are counted on, to {:.1}°",
                    rising[rising.len() - 1]
                );
                Ok(Self::Degrees(rising))
            }
            (None, Some(vectors)) => read_vectors(vectors).map(Self::Vectors),
            (Some(_), Some(_)) => {
                Err(Error::input("[geometry] has both angles and vectors; keep one of them"))
            }
            (None, None) => Err(Error::input(
                "the angles are missing; give `angles` under [geometry], or --angles FILE, or \
                 --angles 0:180 for even steps over that range",
            )),
        }
    }

    pub fn into_degrees(self) -> Option<Vec<f64>> {
        match self {
            Self::Degrees(angles) => Some(angles),
            Self::Vectors(_) => None,
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Degrees(angles) => angles.len(),
            Self::Vectors(vectors) => vectors.len(),
        }
    }
}

fn read_vectors(vectors: &Vectors) -> Result<Vec<[f64; 12]>> {
    let twelve = |row: &Vec<f64>| {
        row.as_slice().try_into().map_err(|_| {
            Error::input(format_args!(
                "a view has {} numbers, and vectors need 12: the source, the middle of the \
                 detector, and the steps to the next column and row",
                row.len()
            ))
        })
    };
    match vectors {
        Vectors::List(rows) => rows.iter().map(twelve).collect(),
        Vectors::File(path) => {
            let rows = match read_list(path)? {
                Some(list) => {
                    let width = list.shape.last().map_or(1, |&width| width.max(1));
                    list.values.chunks(width).map(Vec::from).collect()
                }
                None => read_rows(path)?.0,
            };
            rows.iter().map(twelve).collect::<Result<_>>().map_err(|error| error.in_file(path))
        }
    }
}

fn required<T>(value: Option<T>, key: &str, table: &str) -> Result<T> {
    value.ok_or_else(|| Error::input(format_args!("`{key}` is missing under [{table}]")))
}

/// The rays of every pixel. What is still "auto" is taken as centred, level and forward.
pub(crate) fn geometry(
    description: &Description,
    views: &Views,
    size: [usize; 2],
) -> Result<Geometry> {
    let (given, pixels) = (&description.geometry, &description.detector);
    match views {
        Views::Degrees(degrees) => {
            let detector = detector(pixels, size)?;
            let mut geometry = Geometry::new(&orbit(description, degrees)?, &detector)?;
            if let Some(distances) = &given.distances {
                set_distances(&mut geometry, description, degrees, &detector, distances)?;
            }
            if let Some(degrees) = pixels.yaw {
                ensure!(degrees.abs() <= 45.0, "yaw is {degrees}; give -45 to 45 degrees");
                ensure!(
                    detector.shape == DetectorShape::Flat,
                    "only a flat detector can have a yaw"
                );
                turn_detector(&mut geometry, &detector, degrees, |view| view.v);
            }
            if let Some(degrees) = given.tilt {
                ensure!(degrees.abs() < 90.0, "tilt is {degrees}; give between -90 and 90 degrees");
                tilt_axis(&mut geometry, degrees);
            }
            let degrees = pixels.roll.and_then(Auto::given).unwrap_or(0.0);
            ensure!(degrees.abs() <= 45.0, "roll is {degrees}; give -45 to 45 degrees");
            if degrees != 0.0 && description.straightened_roll().is_none() {
                turn_detector(&mut geometry, &detector, degrees, |view| view.u.cross(view.v));
            }
            if let Some(shifts) = &pixels.shifts {
                shift_detector(&mut geometry, pixels, shifts.len())?;
            }
            Ok(geometry)
        }
        Views::Vectors(vectors) => {
            let off_centre = |centre: f64, count: usize| centre != (count as f64 - 1.0) / 2.0;
            let moves_column =
                |centre: Auto<f64>| centre.given().is_none_or(|c| off_centre(c, size[1]));
            for (key, is_set) in [
                ("feed", given.feed.is_some()),
                ("tilt", given.tilt.is_some()),
                ("direction", given.direction.is_some()),
                ("distances", given.distances.is_some()),
                ("shifts", pixels.shifts.is_some()),
                ("yaw", pixels.yaw.is_some()),
                ("roll", pixels.roll.is_some()),
                ("centre_column", pixels.centre_column.is_some_and(moves_column)),
                ("centre_row", pixels.centre_row.is_some_and(|centre| off_centre(centre, size[0]))),
            ] {
                ensure!(
                    !is_set,
                    "vectors already place the source and the detector; remove `{key}`"
                );
            }
            let beam = required(given.beam, "beam", "geometry")?;
            Geometry::from_vectors(beam, pixels.shape.unwrap_or_default(), size, vectors)
        }
    }
}

pub(crate) fn orbit(description: &Description, degrees: &[f64]) -> Result<Orbit> {
    let given = &description.geometry;
    let sign = if given.direction == Some(Direction::Reversed) { -1.0 } else { 1.0 };
    let mut orbit = Orbit::parallel(degrees.iter().map(|angle| angle * sign).collect());
    orbit.beam = required(given.beam, "beam", "geometry")?;
    // Reversing the turn must not reverse the rise.
    orbit.feed = given.feed.unwrap_or(0.0) * sign;
    if orbit.beam != Beam::Parallel {
        orbit.source_to_axis = required(given.source_to_axis, "source_to_axis", "geometry")?;
        orbit.source_to_detector =
            required(given.source_to_detector, "source_to_detector", "geometry")?;
    }
    Ok(orbit)
}

pub(crate) fn detector(pixels: &Pixels, [rows, columns]: [usize; 2]) -> Result<Detector> {
    let pitch = required(pixels.column_pitch, "column_pitch", "detector")?;
    let centred = Detector::new(rows, columns, pitch);
    Ok(Detector {
        shape: pixels.shape.unwrap_or_default(),
        row_pitch: pixels.row_pitch.unwrap_or(pitch),
        centre_row: pixels.centre_row.unwrap_or(centred.centre_row),
        centre_column: pixels.centre_column.and_then(Auto::given).unwrap_or(centred.centre_column),
        ..centred
    })
}

/// Gives each view its own distances from the source to the axis and to the detector.
fn set_distances(
    geometry: &mut Geometry,
    description: &Description,
    degrees: &[f64],
    detector: &Detector,
    distances: &[[f64; 2]],
) -> Result<()> {
    ensure!(
        distances.len() == degrees.len() && description.geometry.feed.is_none(),
        "distances needs a pair for each of the {} views, and a scan without feed",
        degrees.len()
    );
    for ((view, &angle), pair) in geometry.views.iter_mut().zip(degrees).zip(distances) {
        let mut own = orbit(description, &[angle])?;
        [own.source_to_axis, own.source_to_detector] = *pair;
        *view = Geometry::new(&own, detector)?.views[0];
    }
    Ok(())
}

/// Moves the detector of each view within its own plane.
fn shift_detector(geometry: &mut Geometry, pixels: &Pixels, count: usize) -> Result<()> {
    let (views, size) = (geometry.views.len(), [geometry.columns, geometry.rows]);
    ensure!(count == views, "shifts has {count} pairs, but there are {views} views");
    for (index, view) in geometry.views.iter_mut().enumerate() {
        let [columns, rows] = pixels.shift(index);
        ensure!(
            columns.hypot(rows) <= size[0].max(size[1]) as f64,
            "view {index} is shifted by {columns} columns and {rows} rows, which is more than the detector has"
        );
        view.middle += view.u * columns + view.v * rows;
    }
    Ok(())
}

/// Leans the axis away from the source, by turning each view the other way about the origin.
fn tilt_axis(geometry: &mut Geometry, degrees: f64) {
    for View { source, middle, u, v } in &mut geometry.views {
        let turn = DQuat::from_axis_angle(u.normalize(), degrees.to_radians());
        for vector in [source, middle, v] {
            *vector = turn * *vector;
        }
    }
}

/// Turns the detector anticlockwise about an `axis` through the point that the central ray hits.
fn turn_detector(
    geometry: &mut Geometry,
    detector: &Detector,
    degrees: f64,
    axis: fn(&View) -> Vector,
) {
    let across = (detector.columns as f64 - 1.0) / 2.0 - detector.centre_column;
    let up = (detector.rows as f64 - 1.0) / 2.0 - detector.centre_row;
    for view in &mut geometry.views {
        let turn = DQuat::from_axis_angle(axis(view).normalize(), degrees.to_radians());
        let from_centre = view.u * across + view.v * up;
        view.middle += turn * from_centre - from_centre;
        (view.u, view.v) = (turn * view.u, turn * view.v);
    }
}

pub(crate) fn grid(volume: &Volume) -> Result<Grid> {
    let grid = Grid::new([volume.nz, volume.ny, volume.nx], [volume.dz, volume.dy, volume.dx])?;
    let centre = volume.centre.unwrap_or_default();
    ensure!(
        centre.iter().all(|c| c.is_finite()),
        "the volume's centre is {centre:?}; give x, y, z"
    );
    Ok(Grid { centre, ..grid })
}

/// The pixels that are kept, and how many rows and columns of them make one.
#[derive(Clone, Debug)]
pub(crate) struct Crop {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub bin: [usize; 2],
}

impl Crop {
    pub fn new(settings: &Preprocessing, [rows, columns]: [usize; 2]) -> Result<Self> {
        if let Some(Auto::Given(air)) = settings.air {
            ensure!((air as f32).is_finite(), "air is {air}; give a finite level or \"auto\"");
        }
        let bin = settings.bin.map_or([1, 1], Bin::factors);
        ensure!(!bin.contains(&0), "bin is 0; give how many pixels to merge, such as 2");
        let kept = |crop: &Option<Spans>, count: usize, key: &str| {
            let Some(crop) = crop else { return Ok(0..count) };
            let runs = crop.within(count, key)?;
            ensure!(runs.len() == 1, "{key} is \"{crop}\"; give one START:STOP");
            Ok(runs[0].clone())
        };
        let rows = kept(&settings.crop_rows, rows, "crop_rows")?;
        let columns = kept(&settings.crop_columns, columns, "crop_columns")?;
        ensure!(
            bin[1] <= columns.len(),
            "bin is {}, but there are only {} columns",
            bin[1],
            columns.len()
        );
        // So that one factor also serves a scan of a row or two.
        let bin = [bin[0].min(rows.len()), bin[1]];
        let whole = |range: Range<usize>, bin: usize| range.start..range.end - range.len() % bin;
        Ok(Self { rows: whole(rows, bin[0]), columns: whole(columns, bin[1]), bin })
    }

    pub fn applied_to(&self, geometry: &Geometry) -> Geometry {
        geometry.window(self.rows.clone(), self.columns.clone(), self.bin)
    }
}
