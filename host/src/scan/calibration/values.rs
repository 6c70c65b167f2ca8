//! Telling counts from line integrals, in files that do not say.

use ndarray::{Array2, s};

use crate::error::Result;
use crate::scan::description::Values;
use crate::scan::stack::Stack;

/// No line integral is this large, unless it has been scaled.
const FEWEST_COUNTS: f32 = 50.0;

pub(super) fn recognise(stack: &Stack) -> Result<Values> {
    let (values, name, other) = match look(stack)? {
        Look::LineIntegrals => (Values::LineIntegrals, "line integrals", "counts"),
        _ => (Values::Counts, "counts", "line-integrals"),
    };
    log::info!("the frames look like {name} (--values {other} if they are not)");
    Ok(values)
}

/// For frames that are taken to be line integrals.
pub(super) fn warn_of_counts(stack: &Stack) -> Result<()> {
    if look(stack)? == Look::SurelyCounts {
        log::warn!(
            "{}: these are read as line integrals, but look like counts; if they are, give \
             --values counts, or values = \"counts\" under [projections]",
            stack.name()
        );
    }
    Ok(())
}

#[derive(PartialEq)]
enum Look {
    LineIntegrals,
    Counts,
    /// Both edges are bright.
    SurelyCounts,
}

/// Air is at an edge of the frame: the brightest part of counts, the lowest of line integrals.
fn look(stack: &Stack) -> Result<Look> {
    let [frames, rows, columns] = stack.shape();
    let (mut reader, mut frame) = (stack.reader()?, Array2::zeros((rows, columns)));
    let mut profile = vec![0.0; columns];
    let sampled = (0..frames).step_by(frames.div_ceil(8));
    let share = 1.0 / (sampled.len() * rows) as f32;
    for index in sampled {
        reader.read(index, 0..rows, frame.view_mut())?;
        for (column, mean) in profile.iter_mut().enumerate() {
            let finite = frame.slice(s![.., column]).into_iter().filter(|value| value.is_finite());
            *mean += finite.sum::<f32>() * share;
        }
    }
    let mean = |part: &[f32]| part.iter().sum::<f32>() / part.len() as f32;
    let width = columns.div_ceil(16);
    let edges = [mean(&profile[..width]), mean(&profile[columns - width..])];
    let (dim, bright, all) = (edges[0].min(edges[1]), edges[0].max(edges[1]), mean(&profile));
    let counts = if dim > all {
        true
    } else if bright < all {
        // A beam that fades towards the edges does not fade to nothing.
        all > FEWEST_COUNTS && dim > 0.2 * all
    } else {
        // The object fills one edge, so the other reads either 1, many counts, or about 0.
        dim > 0.05 * bright && (bright > FEWEST_COUNTS || (0.9..1.1).contains(&bright))
    };
    Ok(match counts {
        true if dim > 1.02 * all && dim > 0.9 => Look::SurelyCounts,
        true => Look::Counts,
        false => Look::LineIntegrals,
    })
}
