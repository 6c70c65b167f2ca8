//! A chest, in mm and in HU with air at 0. The plane z = 0 cuts the heart and the liver's dome.
//!
//! y points to the front, z to the head and x to the patient's left. Later shapes replace earlier.

use super::shape::Kind::{Cylinder, Ellipsoid};
use super::shape::Shape;
use crate::geometry::Vector;

const LUNG: f64 = 170.0;
const FAT: f64 = 900.0;
const FLUID: f64 = 1010.0;
const MUSCLE: f64 = 1045.0;
const LIVER: f64 = 1070.0;
const CARTILAGE: f64 = 1100.0;
const BLOOD: f64 = 1130.0;
const MARROW: f64 = 1190.0;
const BONE: f64 = 1800.0;

const HALF_HEIGHT: f64 = 170.0;
/// The distance between vertebrae, and so between ribs.
const SEGMENT: f64 = 26.0;
/// The sign of x on the patient's right and left.
const SIDES: [f64; 2] = [-1.0, 1.0];

pub(super) fn shapes() -> Vec<Shape> {
    let mut shapes = [wall(), lungs(), abdomen(), mediastinum(), spine(), ribs()].concat();
    for shape in &mut shapes {
        shape.replaces = true;
    }
    shapes
}

fn blob(centre: [f64; 3], semi_axes: [f64; 3], value: f64) -> Shape {
    Shape::new(Ellipsoid, centre, semi_axes, value)
}

fn ball(centre: [f64; 3], radius: f64, value: f64) -> Shape {
    blob(centre, [radius; 3], value)
}

/// A cylinder of the body's whole height.
fn column([x, y]: [f64; 2], [a, b]: [f64; 2], value: f64) -> Shape {
    Shape::new(Cylinder, [x, y, 0.0], [a, b, HALF_HEIGHT], value)
}

fn wall() -> Vec<Shape> {
    let mut shapes = Vec::new();
    // Two slanted ovals give the flat back, and a third the front.
    for (inset, value) in [(0.0, FAT), (15.0, MUSCLE)] {
        shapes.push(column([0.0, 6.0], [168.0 - inset, 119.0 - inset], value));
        for side in SIDES {
            let flank = column([side * 56.0, -12.0], [126.0 - inset, 110.0 - inset], value);
            shapes.push(flank.turned(0.0, side * 20.0));
        }
    }
    for side in SIDES {
        // Planes of fat between the muscles of the flank and of the back.
        shapes.extend([
            blob([side * 153.0, -38.0, 5.0], [2.0, 30.0, 90.0], FAT).turned(0.0, side * -14.0),
            blob([side * 30.0, -101.0, -8.0], [14.0, 1.3, 70.0], FAT).turned(0.0, side * 8.0),
        ]);
    }
    shapes
}

fn lungs() -> Vec<Shape> {
    let mut shapes = Vec::new();
    for side in SIDES {
        let lung =
            blob([side * 74.0, -4.0, 15.0], [64.0, 86.0, 140.0], LUNG).turned(0.0, side * 8.0);
        shapes.push(lung);
        // Vessels radiate from the hilum and thin out. Irrational steps scatter them evenly.
        let hilum = Vector::new(side * 35.0, -5.0, 50.0);
        for index in 0..260 {
            let steps = Vector::new(0.819_172_5, 0.671_043_6, 0.549_700_5);
            let scatter = (steps * (f64::from(index) + 400.0 + 300.0 * side)).fract() * 2.0 - 1.0;
            let centre = lung.centre + scatter * Vector::new(64.0, 86.0, 90.0);
            let (direction, distance) = (centre - hilum).normalize_and_length();
            if [-22.0, 22.0].iter().all(|&end| lung.level(centre + direction * end) < 0.98) {
                let radius = (3.8 - distance / 40.0).max(0.9);
                shapes.push(blob(centre.into(), [radius, radius, 22.0], MUSCLE).along(direction));
            }
        }
    }
    // Solid, ground-glass and calcified nodules.
    shapes.extend([
        ball([104.0, -42.0, 0.0], 6.0, MUSCLE),
        ball([-72.0, -72.0, 1.0], 4.0, MUSCLE),
        ball([68.0, -64.0, -2.0], 8.0, 420.0),
        ball([118.0, 2.0, 0.0], 2.0, 1500.0),
        ball([-108.0, -44.0, 16.0], 5.0, MUSCLE),
    ]);
    shapes
}

fn abdomen() -> Vec<Shape> {
    let mut shapes = vec![
        // Under the left diaphragm: the spleen, and the stomach with its gas.
        blob([74.0, -6.0, -88.0], [66.0, 86.0, 78.0], FAT),
        blob([92.0, -46.0, -70.0], [38.0, 24.0, 44.0], 1055.0).turned(0.0, 45.0),
        blob([68.0, 18.0, -66.0], [36.0, 34.0, 44.0], FLUID),
        blob([68.0, 36.0, -62.0], [22.0, 11.0, 24.0], 0.0),
        blob([-72.0, 4.0, -58.0], [70.0, 84.0, 92.0], LIVER),
        blob([-58.0, -22.0, -12.0], [2.5, 2.5, 32.0], BLOOD).turned(50.0, 20.0),
    ];
    let lesions = [
        ([-94.0, 26.0, 0.0], 11.0, -40.0),
        ([-66.0, 42.0, 1.0], 8.0, 30.0),
        ([-70.0, 6.0, -1.0], 10.0, -20.0),
        ([-102.0, -8.0, 0.0], 5.0, 40.0),
        ([-82.0, -32.0, 0.0], 10.0, 10.0),
        ([-48.0, 20.0, 0.0], 4.0, -40.0),
        ([-96.0, -22.0, -18.0], 8.0, -30.0),
    ];
    shapes.extend(lesions.map(|(centre, radius, contrast)| ball(centre, radius, LIVER + contrast)));
    shapes
}

fn mediastinum() -> Vec<Shape> {
    let heart = |centre, semi_axes, value| blob(centre, semi_axes, value).turned(0.0, 35.0);
    vec![
        column([2.0, 6.0], [24.0, 84.0], FAT),
        // The heart in its fat, the ventricles, a papillary muscle, an atrium and a calcified artery.
        heart([30.0, 37.0, 14.0], [60.0, 47.0, 62.0], FAT),
        heart([30.0, 37.0, 14.0], [55.0, 42.0, 56.0], MUSCLE),
        heart([45.0, 30.0, 10.0], [30.0, 16.0, 32.0], BLOOD),
        heart([21.0, 56.0, 12.0], [31.0, 12.0, 34.0], BLOOD - 30.0),
        ball([48.0, 24.0, 1.0], 4.5, MUSCLE),
        heart([-2.0, 22.0, 16.0], [15.0, 16.0, 30.0], BLOOD - 30.0),
        blob([58.0, 74.0, 2.0], [1.6, 1.6, 9.0], 1600.0),
        // The aorta with a plaque, the vena cava, the oesophagus and the trachea.
        column([19.0, -29.0], [14.5, 14.5], FAT).turned(1.5, 0.0),
        column([19.0, -29.0], [12.0, 12.0], BLOOD).turned(1.5, 0.0),
        blob([27.0, -36.0, 0.0], [1.5, 4.0, 7.0], 1600.0).turned(0.0, -41.0),
        blob([-19.0, -8.0, -50.0], [12.0, 10.0, 110.0], BLOOD - 30.0),
        column([1.0, -14.0], [7.0, 5.5], MUSCLE),
        blob([1.0, -14.0, 10.0], [3.0, 2.0, 40.0], 0.0),
        Shape::new(Cylinder, [0.0, 4.0, 125.0], [9.0, 8.0, 45.0], 0.0),
    ]
}

fn spine() -> Vec<Shape> {
    let mut shapes = vec![column([0.0, -59.0], [18.0, 15.0], CARTILAGE)];
    for level in -6..=6 {
        let z = f64::from(level) * SEGMENT;
        let disc = |y, semi_axes, value| Shape::new(Cylinder, [0.0, y, z], semi_axes, value);
        shapes.extend([
            disc(-81.0, [13.0, 12.0, 7.0], BONE),
            blob([0.0, -100.0, z - 3.0], [3.5, 13.0, 7.0], BONE),
            disc(-59.0, [19.0, 16.0, 10.5], BONE),
            disc(-59.0, [17.0, 14.0, 9.0], MARROW),
        ]);
        shapes.extend(SIDES.map(|side| {
            blob([side * 20.0, -89.0, z + 1.0], [13.0, 4.0, 5.5], BONE).turned(0.0, side * -22.0)
        }));
    }
    // The canal and the cord.
    shapes.extend([
        column([0.0, -81.5], [8.5, 7.5], FLUID),
        column([0.0, -81.5], [4.5, 3.5], 1040.0),
    ]);
    shapes
}

fn ribs() -> Vec<Shape> {
    const PIECES: u8 = 12;
    let mut shapes = Vec::new();
    // All the marrow comes after all the bone, so that it runs on from piece to piece.
    for (inset, value) in [(0.0, BONE), (1.7, MARROW)] {
        let sternum = [16.0 - inset, 6.0 - inset, 75.0 - inset];
        shapes.push(Shape::new(Cylinder, [0.0, 100.0, 45.0], sternum, value));
        for (side, level) in SIDES.into_iter().flat_map(|side| (-3..=5).map(move |n| (side, n))) {
            // A rib circles its lung from the spine, sloping down to the front.
            let joint = |piece: u8| {
                let part = f64::from(piece) / f64::from(PIECES);
                let (sin, cos) = (-122.0 + 215.0 * part).to_radians().sin_cos();
                let z = f64::from(level) * SEGMENT + 16.0 - 88.0 * part + 2.0 * side;
                Vector::new(side * (72.0 + 74.0 * cos - 8.0 * sin), 95.0 * sin - 3.0, z)
            };
            for piece in 0..PIECES {
                let (from, to) = (joint(piece), joint(piece + 1));
                let semi_axes = [6.0 - inset, 4.2 - inset, from.distance(to) / 2.0 + 0.6];
                let centre = from.midpoint(to).into();
                shapes.push(Shape::new(Cylinder, centre, semi_axes, value).along(to - from));
            }
        }
    }
    shapes
}
