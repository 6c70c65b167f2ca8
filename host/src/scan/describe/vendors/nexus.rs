//! Reading the quantities of an HDF5 file with their units.

use crate::formats::hdf5::Node;
use crate::formats::millimetres_per;
use crate::scan::describe::angles::{guess_unit, unit_named};
use crate::scan::describe::description::{AngleUnit, Propagation};
use crate::scan::describe::settings::Angles;

/// Some of the angles of a dataset, in degrees. `unit` overrides the dataset's own.
pub(super) fn angles_of(node: &Node, values: Vec<f64>, unit: Option<AngleUnit>) -> Angles {
    let stated = node.unit().and_then(|unit| unit_named(&unit));
    Angles::compact(
        match unit.or(stated).unwrap_or_else(|| guess_unit(&values, &node.location())) {
            AngleUnit::Degrees => values,
            AngleUnit::Radians => values.into_iter().map(f64::to_degrees).collect(),
        },
    )
}

/// The numbers of an optional dataset. One that is absent, dangles or is text has none.
pub(super) fn numbers_at(group: &Node, path: &str) -> Vec<f64> {
    group.get(path).ok().flatten().and_then(|node| node.numbers().ok()).unwrap_or_default()
}

/// The millimetres in the unit of a dataset, if it has a unit of length.
pub(super) fn unit_at(group: &Node, path: &str) -> Option<f64> {
    millimetres_per(&group.get(path).ok()??.unit()?)
}

/// The size of a length in millimetres. `default_unit` serves a dataset that states none.
pub(super) fn length_at(group: &Node, path: &str, default_unit: Option<f64>) -> Option<f64> {
    let length = numbers_at(group, path).first()?.abs() * unit_at(group, path).or(default_unit)?;
    length.is_normal().then_some(length)
}

/// From the first of these `energies` that is stated, and the detector's `distance` in millimetres.
pub(super) fn propagation(
    group: &Node,
    energies: &[&str],
    distance: Option<f64>,
) -> Option<Propagation> {
    let in_kev = |path: &&str| {
        let node = group.get(path).ok()??;
        let energy =
            node.numbers().ok()?.first().copied().filter(|it| it.is_normal() && *it > 0.0)?;
        match node.unit().map(|unit| unit.to_lowercase()).as_deref() {
            Some("kev") => Some(energy),
            Some("ev") => Some(energy / 1e3),
            Some("j") => Some(energy / 1.602_176_634e-16),
            Some(_) => None,
            // Beamlines that leave the unit out use either, and none works at 1 MeV or below 1 keV.
            None => Some(if energy < 1e3 { energy } else { energy / 1e3 }),
        }
    };
    let energy_kev = energies.iter().find_map(in_kev)?;
    Some(Propagation { energy_kev, distance: distance?, delta_over_beta: None })
}

/// Each member of a group that can be reached, with its name.
pub(super) fn children(group: &Node) -> Vec<(String, Node)> {
    let reached = |name: String| Some((name.clone(), group.get(&name).ok()??));
    group.members().into_iter().filter_map(reached).collect()
}
