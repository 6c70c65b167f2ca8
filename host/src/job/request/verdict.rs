//! What the views that were held out say.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

/// What the trials found best. It is a part of records and of checkpoints.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Verdict {
    pub lambda: f64,
    /// Whether the data want values below the default bound.
    pub is_signed: bool,
    /// Whether the object has layers that a start at half size would lose.
    pub needs_fbp: bool,
    /// `None` if the run could not be rehearsed.
    pub passes: Option<usize>,
    pub finish: Finish,
    /// The variance of a last blur within each slice, in voxels squared, against ringing at edges.
    #[serde(default)]
    pub deringing: f64,
}

/// What is done to the last iterate. A `blur` is a Gaussian's standard deviation, in voxels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "kind")]
pub(crate) enum Finish {
    #[default]
    None,
    /// Its edges are blurred by `soften`, as the detector's are. This part of the residual's FBP
    /// is then added, which gives back contrast that the regulariser took.
    Restore { soften: f64, gain: f64, blur: f64 },
    /// The FBP takes its place.
    Fbp { blur: f64 },
}

/// How well a rehearsal of the run predicted views that it had not seen. It displays as one line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trust {
    /// How much nearer the truth it is, in dB, than FBP clipped at 0 and at its best Gaussian blur.
    /// `None` where that cannot be told.
    pub gain_over_fbp: Option<f64>,
    /// The RMS misfit of those views over their noise. `None` where the noise cannot be told.
    pub unexplained: Option<f64>,
}

impl Display for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::default() {
            return f.write_str("unseen views cannot tell how far to trust this volume");
        }
        match self.gain_over_fbp {
            Some(gain) => write!(f, "about {gain:.1} dB better than the best-blurred FBP")?,
            None => f.write_str("the gain over the best-blurred FBP cannot be told")?,
        }
        match self.unexplained {
            Some(ratio) => write!(f, "; unseen views are missed by {ratio:.1} times their noise"),
            None => f.write_str("; the noise cannot be told from the object's detail"),
        }
    }
}
