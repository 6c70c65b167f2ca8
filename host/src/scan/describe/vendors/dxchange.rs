//! Data Exchange, the HDF5 layout of the Advanced Photon Source and TomoPy.

use ndarray::Array3;

use super::beams::{parallel_beam, set_pitch, set_shifts};
use super::nexus::{angles_of, length_at, numbers_at, propagation};
use crate::error::{Error, Result};
use crate::formats::hdf5::Node;
use crate::scan::describe::angles::without_spares;
use crate::scan::describe::description::{AngleUnit, Description, Dimension, Projections};
use crate::scan::describe::settings::{Exposures, Reference};

const ACQUISITION: &str = "/process/acquisition";

pub(super) fn describe(exchange: &Node, unit: Option<AngleUnit>) -> Result<Description> {
    let data = exchange.require("data")?;
    let axes = data.text_attribute("axes").map(|text| axes(&text, &data)).transpose()?;
    let view_axis = axes.iter().flatten().position(|axis| *axis == Dimension::View).unwrap_or(0);
    let frames = data.shape()?.get(view_axis).copied().unwrap_or(0);
    let flat = reference(exchange, "data_white", "flat_fields/flat_field_value")?;
    let mut description = parallel_beam(Projections {
        file: data.location(),
        relative_exposure: relative_exposure(exchange)
            .filter(|_| matches!(flat, Some(Reference::File(_)))),
        flat,
        dark: reference(exchange, "data_dark", "dark_fields/dark_field_value")?,
        axes: axes.filter(|axes| axes != &[Dimension::View, Dimension::Row, Dimension::Column]),
        ..Projections::default()
    });
    if let Some(theta) = filled(exchange, "theta")? {
        let angles = without_spares(theta.numbers()?, frames);
        description.geometry.angles = Some(angles_of(&theta, angles, unit));
    }
    if let Some(size) = pixel_size(exchange) {
        set_pitch(&mut description, size);
        description.notes.pixel_at_sample = Some(size);
        let distances = ["camera_motor_stack/setup/camera_distance", "detector/distance"];
        let paths = distances.map(|name| format!("/measurement/instrument/{name}"));
        let distance = length_at(exchange, &paths[0], Some(1.0))
            .or_else(|| length_at(exchange, &paths[1], None));
        description.phase =
            propagation(exchange, &["/measurement/instrument/monochromator/energy"], distance);
    }
    // These say where each frame lies, so it has to move the other way.
    let [across, up] = ["data_shift_x", "data_shift_y"].map(|name| numbers_at(exchange, name));
    let shift = |list: &[f64], view: usize| if list.len() == frames { -list[view] } else { 0.0 };
    if [across.len(), up.len()].contains(&frames) {
        set_shifts(
            &mut description,
            (0..frames).map(|view| [shift(&across, view), shift(&up, view)]).collect(),
        );
    }
    Ok(description)
}

/// The flats or the darks. TomoScan writes a frame of zeros where it took none, and states a value.
fn reference(exchange: &Node, frames: &str, value: &str) -> Result<Option<Reference>> {
    let stated = numbers_at(exchange, &format!("{ACQUISITION}/{value}"));
    let level = stated.first().copied().filter(|level| level.is_normal()).map(Reference::Level);
    let Some(node) = filled(exchange, frames)? else { return Ok(level) };
    if level.is_some() {
        let mut reader = node.array()?;
        // One line through the middle will do, as no detector reads 0 all along it.
        let [count, rows, columns] = reader.shape();
        let mut line = Array3::zeros((1, 1, columns));
        if count == 1
            && reader.read([0, rows / 2, 0], line.view_mut()).is_ok()
            && line.iter().all(|&it| it == 0.0)
        {
            return Ok(level);
        }
    }
    Ok(Some(Reference::File(node.location())))
}

fn relative_exposure(exchange: &Node) -> Option<Exposures> {
    let flats = exchange.get(&format!("{ACQUISITION}/flat_fields")).ok()??;
    let mode = flats.get("different_flat_exposure").ok()??.text()?;
    let times = numbers_at(exchange, "/measurement/instrument/detector/exposure_time");
    let flat_time = *numbers_at(&flats, "flat_exposure_time").first()?;
    Exposures::relative(times.get(..1)?, flat_time)
        .filter(|_| mode.eq_ignore_ascii_case("different"))
}

/// The height and the width of a pixel at the sample, in millimetres.
fn pixel_size(exchange: &Node) -> Option<[f64; 2]> {
    let instrument = exchange.get("/measurement/instrument").ok()??;
    // The standard's lengths are in metres, and TomoScan's, which have these names, in micrometres.
    let first = |names: &[String]| {
        let unit = |name: &str| {
            if name.ends_with("resolution") || name.ends_with("/pixel_size") { 1e-3 } else { 1e3 }
        };
        names.iter().find_map(|name| length_at(&instrument, name, Some(unit(name))))
    };
    let objectives = ["detection_system/objective", "objective", "detector/objective"];
    let magnifications =
        objectives.map(|group| numbers_at(&instrument, &format!("{group}/magnification")));
    let magnification =
        magnifications.concat().into_iter().find(|times| *times > 0.0).unwrap_or(1.0);
    let along = |axis: char| {
        let named = |what: &str| {
            [
                format!("detector/{what}_{axis}"),
                format!("detector/{axis}_{what}"),
                format!("detector/{what}"),
            ]
        };
        let at_sample = first(&named("actual_pixel_size"))
            .or_else(|| first(&objectives.map(|group| format!("{group}/resolution"))));
        let binning = named("binning")
            .iter()
            .flat_map(|name| numbers_at(&instrument, name))
            .find(|it| *it >= 1.0);
        at_sample
            .or_else(|| Some(first(&named("pixel_size"))? * binning.unwrap_or(1.0) / magnification))
    };
    let width = along('x')?;
    Some([along('y').unwrap_or(width), width])
}

/// A dataset, unless it is absent or has nothing in it.
fn filled(exchange: &Node, name: &str) -> Result<Option<Node>> {
    let Some(node) = exchange.get(name)? else { return Ok(None) };
    Ok((!node.shape()?.contains(&0)).then_some(node))
}

fn axes(text: &str, data: &Node) -> Result<Vec<Dimension>> {
    let axis = |name: &str| match name.trim().to_lowercase().as_str() {
        "theta" | "angle" | "rotation_angle" => Ok(Dimension::View),
        "y" | "z" => Ok(Dimension::Row),
        "x" => Ok(Dimension::Column),
        _ => Err(Error::input(format_args!(
            "its axes are \"{text}\", not theta, y and x in some order; write a scan file that \
             gives `axes`"
        ))
        .in_file(&data.location())),
    };
    text.split([':', ',']).map(axis).collect()
}
