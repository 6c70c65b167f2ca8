//! Which method runs, and in which form.

use serde::Serialize;

use super::filtered::{Duals, Filtered};
use super::{Method, Transform, cgls, lalm, lean, pdcp, pdfw, sirt};
use crate::backend::Model;
use crate::plan::Layout;

/// The step sizes of PDFW.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Schedule {
    /// Filtered steps on subsets of the views, scaled to the data
    #[default]
    Auto,
    /// Shrinking steps and θ = 0, in two images
    S1,
    /// Constant steps and θ = 1
    S2,
}

/// An iterative algorithm with its settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Solver {
    Pdfw { schedule: Schedule, is_constrained: bool },
    Pdcp,
    Lalm { subsets: usize },
    Sirt,
    Cgls,
}

impl Solver {
    pub const DEFAULT: Self = Self::Pdfw { schedule: Schedule::Auto, is_constrained: true };

    /// The form of the algorithm that keeps its arrays in this layout, if it has one.
    pub fn method(
        self,
        model: &Model,
        transform: &Transform,
        layout: Layout,
        most_subsets: usize,
    ) -> Option<Box<dyn Method>> {
        let is_16_bit = layout == Layout::Compact;
        let is_lean = matches!(layout, Layout::Lean | Layout::Compact);
        // A user's operator has no detector rows to filter, and may have negative elements.
        let (is_scan, blocks) = (model.custom.is_none(), transform.filters.len());
        Some(match self {
            Self::Pdcp | Self::Lalm { .. } | Self::Sirt | Self::Cgls if is_lean => return None,
            Self::Sirt => Box::new(sirt::Sirt),
            Self::Cgls => Box::new(cgls::Cgls),
            Self::Pdcp => Box::new(pdcp::Pdcp { blocks }),
            Self::Lalm { subsets } => {
                Box::new(lalm::Lalm { blocks, subsets, is_nonnegative: is_scan })
            }
            Self::Pdfw { schedule: Schedule::Auto, .. } if is_scan => {
                let duals = match layout {
                    Layout::Compact => Duals::OnlyZ { is_16_bit },
                    _ => Duals::Both { is_16_bit: is_lean },
                };
                Box::new(Filtered::new(duals, most_subsets))
            }
            // With constraints, extrapolating the duals would not give Algorithm 1's iterates.
            Self::Pdfw { schedule: Schedule::S2, is_constrained: false } if is_lean => {
                Box::new(lean::LeanS2 { is_16_bit })
            }
            Self::Pdfw { .. } if layout == Layout::Lean => return None,
            Self::Pdfw { schedule, .. } => Box::new(pdfw::Pdfw { schedule, is_16_bit, own: None }),
        })
    }
}
