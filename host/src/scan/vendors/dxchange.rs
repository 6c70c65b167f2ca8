//! Data Exchange, the HDF5 layout of the Advanced Photon Source and TomoPy.

use super::{hdf5_angles, parallel_beam};
use crate::error::{Error, Result};
use crate::formats::hdf5::Node;
use crate::scan::angles::without_spares;
use crate::scan::description::{AngleUnit, Description, Dimension, Projections};
use crate::scan::settings::Reference;

pub(super) fn describe(exchange: &Node, unit: Option<AngleUnit>) -> Result<Description> {
    let data = exchange.require("data")?;
    let axes = data.text_attribute("axes").map(|text| axes(&text, &data)).transpose()?;
    let view_axis = axes.iter().flatten().position(|axis| *axis == Dimension::View).unwrap_or(0);
    let frames = data.shape()?.get(view_axis).copied().unwrap_or(0);
    let mut description = parallel_beam(Projections {
        file: data.location(),
        flat: filled(exchange, "data_white")?.map(|node| Reference::File(node.location())),
        dark: filled(exchange, "data_dark")?.map(|node| Reference::File(node.location())),
        axes: axes.filter(|axes| axes != &[Dimension::View, Dimension::Row, Dimension::Column]),
        ..Projections::default()
    });
    if let Some(theta) = filled(exchange, "theta")? {
        let angles = without_spares(theta.numbers()?, frames);
        description.geometry.angles = Some(hdf5_angles(&theta, angles, unit));
    }
    Ok(description)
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
