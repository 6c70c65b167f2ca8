//! A reconstruction, in the words of a paper's methods.

use serde_json::json;

use crate::job::Summary;
use crate::options::OWN_STEPS;
use crate::report::number;

const CITATION: &str = "G. Ongie, N. Murthy, L. Balzano and J. A. Fessler, “A memory-efficient \
    algorithm for large-scale sparsity regularized image reconstruction”, Proceedings of the CT Meeting, 2018.";

/// The paragraph, and then any work that it cites. It says only what the recipe and the summary do.
pub(super) fn paragraphs(summary: &Summary, unit: &str) -> Vec<String> {
    let (recipe, flags) = (json!(summary.recipe), &summary.recipe.options);
    let flag = |name: &str| flags.get(name).map(String::as_str);
    let ([nz, ny, nx], [dz, dy, dx]) = (summary.grid.shape(), summary.grid.spacing().map(number));
    let mut text = format!(
        "A volume of {nx} × {ny} × {nz} voxels of {dx} × {dy} × {dz} {unit} was reconstructed from {} \
         projections with pdfw {}, by ",
        summary.plan.data_shape[0],
        env!("CARGO_PKG_VERSION")
    );
    let (finish, iterations) = (&recipe["finish"], summary.iterations);
    let amount = |name: &str| finish[name].as_f64().filter(|&it| it > 0.0);
    let is_fbp = summary.lambda.is_none() || finish["kind"] == "fbp";
    let algorithm = if is_fbp { "fbp" } else { flag("algorithm").unwrap_or("pdfw") };
    let method = match algorithm {
        "pdfw" if flag("schedule").or(flag(OWN_STEPS)).is_some() => {
            "the primal-dual Frank-Wolfe method [1]".into()
        }
        "pdfw" => "the primal-dual Frank-Wolfe method [1] with ramp-filtered steps".into(),
        "pdcp" => "Chambolle and Pock's primal-dual method".into(),
        "lalm" => "the linearised augmented Lagrangian method".into(),
        other => other.to_uppercase(),
    };
    if is_fbp {
        text += "filtered back projection";
        text.extend(amount("blur").map(|it| format!(", blurred by a Gaussian of {it:.2} voxels")));
    } else {
        let start = recipe["start"]
            .as_str()
            .unwrap_or_default()
            .replace("half size", "a solution at half size");
        let plural = if iterations == 1 { "" } else { "s" };
        text += &format!("{iterations} iteration{plural} of {method}, starting from {start}");
    }
    text += ".";
    if let Some(lambda) = summary.lambda.filter(|&it| it > 0.0 && !is_fbp) {
        let is_tv =
            ["filters", "potential", "differences", "prior"].iter().all(|it| flag(it).is_none());
        let penalty = match (is_tv, flag("isotropic")) {
            (true, Some(_)) => "isotropic total variation",
            (true, None) => "anisotropic total variation",
            _ => "the regulariser that the options below state",
        };
        let misfit =
            if summary.huber_threshold.is_some() { "Huber's misfit" } else { "the squared misfit" };
        let origin = match (summary.recipe.trials, flag("smoothing")) {
            (None, _) => String::new(),
            (_, None) => ", which was chosen automatically".into(),
            (_, Some(factor)) => format!(", which is {factor} times the automatic choice"),
        };
        text += &format!(
            " The cost was {misfit} plus {penalty}, weighted by λ = {lambda:.3e}{origin}."
        );
    }
    if !is_fbp {
        text.extend(
            recipe["min"]
                .as_f64()
                .map(|it| format!(" Values were kept at or above {}.", number(it))),
        );
        text.extend(
            amount("soften").map(|it| format!(" Edges were then softened by {it:.2} voxels.")),
        );
        text.extend(amount("gain").map(|it| {
            format!(
                " Last, {:.0} % of the filtered back projection of the residual was added.",
                100.0 * it
            )
        }));
    }
    let mut faults: Vec<_> = summary.corrections.iter().map(|it| it.description.as_str()).collect();
    faults.dedup();
    if !faults.is_empty() {
        text += &format!(" These corrections were made: {}.", faults.join("; "));
    }
    let reading = &summary.recipe.reading;
    let stated = flags.iter().chain(&reading.shared).chain(&reading.own).map(|(name, value)| {
        let file = std::path::Path::new(value).file_name().unwrap_or_default();
        format!(" --{name}={}", file.display())
    });
    let stated: String = stated.collect();
    if !stated.is_empty() {
        text += &format!(" The options were{stated}.");
    }
    [text].into_iter().chain((algorithm == "pdfw").then(|| format!("[1] {CITATION}"))).collect()
}
