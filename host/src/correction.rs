//! What was done to the data or to the problem without being asked for in so many words.

use std::fmt::{self, Display};

use ndarray::ArrayView2;
use serde::Serialize;

use crate::picture::{Greyscale, Picture};

/// The longer side of a correction's picture, in pixels.
const PICTURE_SIZE: usize = 256;

/// A fault in the data that was corrected. It displays as the line that the run printed.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Correction {
    /// The kind of fault, such as `"rings"`, for a program to test.
    pub name: &'static str,
    /// What was found and what was done about it, for a person to read.
    pub description: String,
    /// The option that turns it off, such as `"--rings=false"`.
    pub off: &'static str,
    /// The options that make the same correction on another scan, where the defaults might not.
    pub repeat: Option<String>,
    #[serde(skip)]
    pub(crate) illustration: Option<Illustration>,
}

/// A picture of what a correction removed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Illustration {
    pub picture: Picture,
    pub caption: String,
}

impl Correction {
    pub(crate) fn new(name: &'static str, description: impl Display, off: &'static str) -> Self {
        Self { name, description: description.to_string(), off, repeat: None, illustration: None }
    }

    pub(crate) fn repeated_by(self, options: impl Display) -> Self {
        Self { repeat: Some(options.to_string()), ..self }
    }

    /// Adds a picture of `removed`, with its first index upwards. The `caption` names its axes.
    /// A frame of few rows is stretched, so that it can be seen.
    pub(crate) fn showing(self, removed: ArrayView2<f32>, caption: &str) -> Self {
        if removed.is_empty() {
            return self;
        }
        let (rows, columns) = (removed.nrows() as f64, removed.ncols() as f64);
        let spacing = [(columns / rows / 4.0).max(1.0), (rows / columns).max(1.0)];
        let window = Greyscale::robust(removed);
        let illustration = Illustration {
            picture: Picture::grey(removed, spacing, window, PICTURE_SIZE),
            caption: format!("{caption}; black is {:.3} and white {:.3}", window.low, window.high),
        };
        Self { illustration: Some(illustration), ..self }
    }

    /// Prints its line.
    pub(crate) fn announce(&self) {
        log::info!("{self}");
    }
}

impl Display for Correction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({} turns this off)", self.description, self.off)
    }
}
