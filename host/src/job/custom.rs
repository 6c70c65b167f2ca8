//! The same solvers, for an operator that is not a CT scan.

use std::sync::Arc;
use std::time::Instant;

use ndarray::ArrayView3;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::{Assign, Combine, Distance, Dot, Multiply, Penalty};

use super::driver::{Driver, Run};
use super::monitor::{HistoryFile, REFERENCE, Reference};
use super::region::Region;
use super::volumes::{Source, filling, read_output};
use super::{Reconstruction, Summary, files, zeros};
use crate::backend::{Custom, LinearOperator, Model, Target};
use crate::error::{Result, ensure};
use crate::formats::Axes;
use crate::geometry::Grid;
use crate::options::{Algorithm, DeviceChoice, Layout, Options, Resources, Start, ViewSlice};
use crate::plan::{Allocation, Buffer, Candidate, Need, Plan, Request, Use};
use crate::progress::Watch;
use crate::solver::arrays::{B, GROUP, NOWHERE, SLAB, T, W, X};
use crate::solver::{self, Problem, Settling, Transform};
use crate::workspace::{Array, Workspace};

/// Minimises ½ ‖Ax − b‖²_W + λ Σ φ(Dx) for your own operator A, on the CPU.
///
/// `data` is b, and `weights` the diagonal of W. The options mean what they do for a scan, with
/// these differences:
///
/// - `lambda` must be given.
/// - The default start is the multiple of AᵀWb that fits the data best.
/// - The default schedule is S2 with its steps scaled to the data.
/// - Voxels are cubes, and every array stays in memory.
///
/// `examples/deblur.rs` is a whole program.
pub fn solve(
    operator: impl LinearOperator + 'static,
    data: ArrayView3<f32>,
    weights: Option<ArrayView3<f32>>,
    options: &Options,
) -> Result<Reconstruction> {
    let began = Instant::now();
    let lambda = check_options(options)?;
    check_arrays(operator.data_shape(), data, weights)?;
    let grid = Grid::new(operator.image_shape(), [1.0; 3])?;
    let (region, custom) = (Region::exactly(grid), Custom::new(operator));
    let mut start = Source::open(&options.init, &grid, Axes::Ours)?;
    let reference = options.reference.clone().map_or(Start::Zero, Start::File);
    let mut reference = Source::open(&reference, &grid, Axes::Ours)?;
    let history_file = options.history.as_deref().map(HistoryFile::create).transpose()?;

    let transform = Transform::new(options, &grid)?;
    let mut method = solver::general_method(options, &transform);
    let mut needs = [method.needs(), transform.needs()].concat();
    let others = [
        Some(B),
        weights.map(|_| W),
        Some(SLAB),
        Some(GROUP),
        reference.as_ref().map(|_| REFERENCE),
    ];
    needs.extend(others.into_iter().flatten().map(|array| Need::new(array, Use::Read)));
    needs.extend(Settling::needs());
    let volumes = 1 + u64::from(matches!(options.init, Start::Array(_)));
    let held =
        grid.shape().iter().fold(4 * volumes, |bytes, &count| bytes.saturating_mul(count as u64))
            + 4 * (data.len() + weights.map_or(0, |weights| weights.len())) as u64
            + start.iter().chain(&reference).map(Source::buffer_bytes).sum::<u64>();
    let target =
        Target::choose(&Resources { device: DeviceChoice::Cpu, ..options.resources.clone() })?;
    let model = Arc::new(custom.model());
    let (plan, Allocation { homes, pieces }) = plan(&model, &target, options, needs, held)?;

    let mut volume = zeros(grid.shape())?;
    let mut device = target.open_custom(custom)?;
    let space = &mut Workspace::new(&mut device, &model, &homes, pieces)?;
    let w = load(space, data, weights)?;
    let reference =
        reference.as_mut().map(|source| Reference::load(space, source, &region)).transpose()?;
    let typical = [fit_transposed(space, w)?, 1.0];
    let problem = &Problem::new(options, lambda, transform, w, 1, typical);
    let watch = &mut Watch::default();
    let mut run = Run { norm: method.measure(space, problem, watch)?, ..Run::default() };
    match &mut start {
        Some(source) => source.load(space, X, &region, |_, _| ())?,
        None if matches!(options.init, Start::Zero) => space.clear(X)?,
        None => fit_transposed(space, w).map(drop)?,
    }
    let mut driver = Driver {
        method: &mut *method,
        problem,
        reference: reference.as_ref(),
        iterations: options.iterations,
        measures_always: history_file.is_some(),
    };
    driver.start(space)?;
    let stop = driver.finish(space, &mut run, watch)?;

    read_output(space, &region, filling(&mut volume))?;
    history_file.map(|file| file.write(&run.history)).transpose()?;
    let last = run.history.last();
    let summary = Summary {
        iterations: run.iterations,
        stop,
        lambda: Some(lambda),
        cost: last.map(|last| last.cost),
        rmsd: last.and_then(|last| last.rmsd),
        operator_norm: method.measures_operator_norm().then_some(run.norm),
        seconds: began.elapsed().as_secs_f64(),
        iteration_seconds: run.seconds,
        fbp_seconds: 0.0,
        device: target.name(),
        grid,
        plan,
        history: run.history,
        preview: None,
    };
    Ok(Reconstruction { volume, summary })
}

/// Refuses the options that need a scan, and returns λ.
fn check_options(options: &Options) -> Result<f64> {
    options.check()?;
    files::check_job(options, Vec::new(), None, None)?;
    let Resources { device, layout, .. } = options.resources;
    for (is_set, what) in [
        (options.algorithm == Algorithm::Fbp, "the algorithm FBP"),
        (options.views != ViewSlice::default(), "`views`"),
        (options.subsets.is_some_and(|count| count > 1), "`subsets`"),
        (options.pad, "`pad`"),
        (options.checkpoint.is_some(), "`checkpoint`"),
        (matches!(device, DeviceChoice::Cuda(_)), "a GPU"),
        (!matches!(layout, Layout::Auto | Layout::Resident), "that `layout`"),
    ] {
        ensure!(!is_set, "{what} works only for a scan; with your own operator, keep the default");
    }
    ensure!(
        options.lambda.is_some(),
        "λ can be chosen only for a scan; set `lambda` in the options"
    );
    Ok(options.lambda.unwrap_or_default())
}

fn check_arrays(
    shape: [usize; 3],
    data: ArrayView3<f32>,
    weights: Option<ArrayView3<f32>>,
) -> Result<()> {
    for (name, found) in
        [("data", data.dim()), ("weights", weights.map_or(data.dim(), |weights| weights.dim()))]
    {
        let found: [usize; 3] = found.into();
        ensure!(
            found == shape,
            "the {name} have the shape {found:?}, but the operator's is {shape:?}"
        );
    }
    ensure!(!data.is_empty(), "the data are empty");
    ensure!(
        data.iter().all(|value| value.is_finite()),
        "the data hold NaN or infinity; replace those values, and give them the weight 0"
    );
    ensure!(
        weights.iter().flatten().all(|weight| weight.is_finite() && *weight >= 0.0),
        "a weight is negative, NaN or infinite; weights must be finite and not negative"
    );
    Ok(())
}

/// `held` is the bytes of the caller's arrays and of the result.
fn plan(
    model: &Model,
    target: &Target,
    options: &Options,
    needs: Vec<Need>,
    held: u64,
) -> Result<(Plan, Allocation)> {
    let extras = vec![Buffer::on_host("the caller's arrays", held)];
    // The operator may reach every plane from any other, which leaves one slab.
    let request = Request { model, target, resources: &options.resources, halo: model.ny, extras };
    request.plan(&[Candidate { layout: Layout::Resident, needs, subsets: 1 }])
}

/// Sets b and W, and returns the array of weights.
fn load(
    space: &mut Workspace,
    data: ArrayView3<f32>,
    weights: Option<ArrayView3<f32>>,
) -> Result<Array> {
    let w = if weights.is_some() { W } else { Array::constant(1.0) };
    space.write_views([B, w], &space.views(), |_, frames| {
        let sources = [Some(data.iter()), weights.as_ref().map(|weights| weights.iter())];
        for (mut frame, values) in frames.into_iter().zip(sources.into_iter().flatten()) {
            frame.iter_mut().zip(values).for_each(|(to, from)| *to = *from);
        }
        Ok(())
    })?;
    Ok(w)
}

/// Sets `X` to the multiple of AᵀWb that fits best, and returns the size of its typical value.
fn fit_transposed(space: &mut Workspace, weights: Array) -> Result<f64> {
    let (views, planes, one) = (space.views(), 0..space.model.ny, Array::constant(1.0));
    space.map(Assign { scale: 1.0 }, [T, B], &views)?;
    space.map(Multiply { scale: 1.0 }, [T, weights], &views)?;
    space.backproject(T, &views, X, &planes)?;
    space.project(X, GROUP, &views)?;
    let squares = space.map_all(Distance { scale: 1.0 }, [X, NOWHERE, one])?;
    let projected = space.map_all(Distance { scale: 1.0 }, [GROUP, NOWHERE, weights])?;
    ensure!(
        (squares + projected).is_finite(),
        "the operator gives NaN, or values too large to square in single precision; check it, or scale it down"
    );
    // ⟨Ax, Wb⟩ = ⟨x, AᵀWb⟩, and x is AᵀWb.
    let by_data = space.map_all(Dot { scale: 1.0 }, [GROUP, T])?;
    if (by_data - squares).abs() > 0.01 * squares {
        log::warn!(
            "apply_transposed is not the transpose of apply, so the result will not be the minimiser"
        );
    }
    let scale = if projected > 0.0 { squares / projected } else { 0.0 };
    let sizes = space.map_all(Penalty { potential: Potential::L1 }, [X])?;
    space.map_all(Combine { keep: scale as f32, gain: 0.0 }, [X, NOWHERE])?;
    Ok(Some(scale * squares / sizes).filter(|value| value.is_normal()).unwrap_or(1.0))
}
