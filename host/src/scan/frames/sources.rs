//! The arrays of a scan, checked against each other and against the description.

use std::ops::Range;
use std::path::PathBuf;

use super::stack::Stack;
use crate::error::{Error, Result, ensure};
use crate::scan::describe::description::{Description, Projections, Values};
use crate::scan::describe::settings::{Angles, Reference, Spans, Weights};

/// A flat or a dark.
#[derive(Clone)]
pub(crate) enum Field {
    Level(f32),
    Frames(Stack),
}

/// Flats that were taken at one time.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FlatGroup {
    /// Which frames of the flat's stack they are.
    pub frames: Range<usize>,
    /// The view at which they were taken: -0.5 is just before the first.
    pub view: f64,
}

#[derive(Clone)]
pub(crate) enum Weighting {
    Poisson,
    Given(Stack),
}

#[derive(Clone)]
pub(crate) struct Sources {
    pub projections: Stack,
    pub flat: Option<Field>,
    /// In the order of their views. Empty unless the flats were taken at several known times.
    pub flat_groups: Vec<FlatGroup>,
    /// Each view's exposure time over the flats'. Empty if they are the same.
    pub exposures: Vec<f32>,
    pub dark: Option<Field>,
    pub weights: Option<Weighting>,
}

impl Sources {
    pub fn of(projections: Stack) -> Self {
        Self {
            projections,
            flat: None,
            flat_groups: Vec::new(),
            exposures: Vec::new(),
            dark: None,
            weights: None,
        }
    }

    /// Opens what goes with the projections.
    pub fn around(stack: Stack, description: &Description, given: &Projections) -> Result<Self> {
        ensure!(
            given.values != Some(Values::LineIntegrals)
                || given.flat.is_none() && given.dark.is_none(),
            "line integrals take no flat or dark; remove those, or set values = \"counts\""
        );
        let field = |reference: &Option<Reference>, frames: &Option<Spans>, key: &str| {
            let open = |paths: &[PathBuf]| {
                let references = stack.open_references(paths, given)?;
                references.select(frames, &format!("{key}_frames")).map(Field::Frames)
            };
            Ok(match reference {
                None => None,
                Some(Reference::Level(level)) => {
                    ensure!((*level as f32).is_finite(), "{key} is {level}; give a finite number");
                    Some(Field::Level(*level as f32))
                }
                Some(Reference::File(path)) => Some(open(std::slice::from_ref(path))?),
                Some(Reference::Files(paths)) => Some(open(paths)?),
            })
        };
        let flat = field(&given.flat, &given.flat_frames, "flat")?;
        let dark = field(&given.dark, &given.dark_frames, "dark")?;
        let flat_groups = match (&flat, &given.flat_views) {
            (Some(Field::Frames(flats)), Some(views)) => flat_groups(views, flats)?,
            _ => Vec::new(),
        };
        let exposures = given.relative_exposure.as_ref().map(|it| it.of_each(stack.shape()[0]));
        let exposures = exposures.transpose()?.unwrap_or_default();
        let mut sources = Self { flat, flat_groups, exposures, dark, ..Self::of(stack) };
        match &given.weights {
            Some(Weights::File(path)) => {
                sources.weigh_by(Stack::open(path, given, has_single_view(description))?)?;
            }
            Some(Weights::Poisson) => sources.weights = Some(Weighting::Poisson),
            None => {}
        }
        Ok(sources)
    }

    pub fn weigh_by(&mut self, weights: Stack) -> Result<()> {
        ensure!(
            weights.shape() == self.projections.shape(),
            "the weights in {} have shape {:?}, but the projections have {:?} (views, rows, \
             columns); give one weight for each pixel",
            weights.name(),
            weights.shape(),
            self.projections.shape()
        );
        self.weights = Some(Weighting::Given(weights));
        Ok(())
    }

    pub fn keep_one_view_in(&mut self, step: usize) {
        self.flat_groups.iter_mut().for_each(|group| group.view /= step as f64);
        self.exposures = self.exposures.iter().copied().step_by(step).collect();
        self.projections.keep_one_frame_in(step);
        if let Some(Weighting::Given(weights)) = &mut self.weights {
            weights.keep_one_frame_in(step);
        }
    }

    /// Exchanges the rows and the columns of every array.
    pub fn transpose(&mut self) {
        self.projections.transpose();
        for field in [&mut self.flat, &mut self.dark] {
            if let Some(Field::Frames(stack)) = field {
                stack.transpose();
            }
        }
        if let Some(Weighting::Given(stack)) = &mut self.weights {
            stack.transpose();
        }
    }

    pub fn stacks(&self) -> impl Iterator<Item = &Stack> {
        let fields = [&self.flat, &self.dark].into_iter().filter_map(|field| match field {
            Some(Field::Frames(stack)) => Some(stack),
            _ => None,
        });
        let weights = match &self.weights {
            Some(Weighting::Given(stack)) => Some(stack),
            _ => None,
        };
        fields.chain(weights).chain([&self.projections])
    }
}

fn flat_groups(views: &[f64], flats: &Stack) -> Result<Vec<FlatGroup>> {
    let frames = flats.shape()[0];
    ensure!(
        views.len() == frames && views.is_sorted() && views.iter().all(|view| view.is_finite()),
        "flat_views must give, in rising order, the view at which each of the {frames} flats was taken"
    );
    let mut groups: Vec<FlatGroup> = Vec::new();
    for run in views.chunk_by(|a, b| a == b) {
        let start = groups.last().map_or(0, |before| before.frames.end);
        groups.push(FlatGroup { frames: start..start + run.len(), view: run[0] });
    }
    Ok(if groups.len() > 1 { groups } else { Vec::new() })
}

pub(crate) fn has_single_view(description: &Description) -> bool {
    match &description.geometry.angles {
        Some(Angles::List(list)) => list.len() == 1,
        Some(Angles::Even(even)) => even.count == Some(1),
        _ => false,
    }
}

/// Checks the projections against the views, rows and columns that the geometry states.
pub(crate) fn check_shape(stack: &Stack, stated: [Option<usize>; 3]) -> Result<()> {
    let shape = stack.shape();
    let fits = |axis: usize, size: usize| stated[axis].is_none_or(|stated| stated == size);
    let Some(wrong) = (0..3).find(|&axis| !fits(axis, shape[axis])) else { return Ok(()) };
    let names = ["view", "row", "column"];
    let other_order = [[1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]]
        .into_iter()
        .find(|order| (0..3).all(|stored| fits(order[stored], shape[stored])));
    let cure = match other_order {
        Some(order) if shape[1] == 1 && order[1] == 1 => {
            "if the sinogram has a view in each column, give --transpose, or set \
             axes = [\"column\", \"view\"] under [projections]"
                .into()
        }
        Some(order) => format!(
            "if they are stored in another order, set axes = {:?} under [projections]",
            order.map(|axis| names[axis])
        ),
        None if wrong == 0 => "give one angle for each view, or choose views with `frames`".into(),
        None => format!("correct `{}s` under [detector], or leave it out", names[wrong]),
    };
    let [views, rows, columns] = shape;
    Err(Error::input(format_args!(
        "the shapes disagree: {} holds {views} views of {rows} rows and {columns} columns, but the \
         geometry has {} {}; {cure}",
        stack.name(),
        stated[wrong].unwrap_or_default(),
        ["angles", "rows", "columns"][wrong]
    )))
}
