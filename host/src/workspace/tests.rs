//! Arrays of more than 2³¹ elements. The system zeroes pages lazily, so only their ends take memory.

use super::*;
use crate::backend::{DeviceChoice, Target};
use crate::geometry::{Beam, DetectorShape, Geometry, Grid};
use crate::ranks::Ranks;
use pdfw_kernels::potential::Potential;
use pdfw_kernels::rules::Distance;

const SIDE: usize = 1024;
const UNITS: usize = 2050;
const IMAGE: Array = Array::image("image", Extent::Whole);
const CODED: Array = Array::image("coded", Extent::Whole);
const DATA: Array = Array::data("data", Extent::Whole);

#[test]
fn the_last_plane_and_view_lie_past_two_to_the_31() {
    // Every ray runs along y, through the middle of one voxel in each plane.
    let view = [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0];
    let geometry =
        Geometry::from_vectors(Beam::Parallel, DetectorShape::Flat, [SIDE; 2], &vec![view; UNITS]);
    let grid = Grid::new([SIDE, UNITS, SIDE], [1.0; 3]).unwrap();
    let model = Arc::new(Model::new(&geometry.unwrap(), &grid).unwrap());
    let residencies = [IMAGE, CODED, DATA].map(|array| Residency {
        array,
        is_16_bit: array == CODED,
        is_streamed: false,
    });
    let pieces =
        Pieces { slab: 1, halo: 1, group: 1, subset: UNITS, windows: 1, is_fourier: false };
    let mut device = Target::choose(DeviceChoice::Cpu, None, Ranks::ALONE)
        .unwrap()
        .open(&std::env::temp_dir())
        .unwrap();
    let mut space = Workspace::new(&mut device, &model, &residencies, pieces).unwrap();

    let last = UNITS - 1..UNITS;
    assert!(last.start * SIDE * SIDE > 1 << 31);
    let rms_from = |space: &mut Workspace, array, value, units: &Units| {
        let arrays = [array, Array::constant(value), Array::constant(1.0)];
        space.map(Distance { scale: 1.0 }, arrays, units).unwrap().sqrt() / SIDE as f64
    };
    space.map(Assign { scale: 3.0 }, [DATA, Array::constant(1.0)], &last).unwrap();
    space.backproject(DATA, &last, IMAGE, &last).unwrap();
    assert!(rms_from(&mut space, IMAGE, 3.0, &last) < 1e-3);

    let plane = space.fetch(IMAGE, &last, Access::Read).unwrap();
    let view = space.fetch(DATA, &last, Access::Update).unwrap();
    space.device.project(plane, view, true).unwrap();
    assert!(rms_from(&mut space, DATA, 6.0, &last) < 1e-3);

    // The one difference, along y, rises to the last plane.
    let mut weights = [0.0; 13];
    weights[1] = 1.0;
    let update = UpdateZ { weights, potential: Potential::L1, keep: 0.0, gain: 1.0 };
    space.set_coding(CODED, 2.0, 0);
    space.update_z(&update, IMAGE, CODED, &last).unwrap();
    assert!(rms_from(&mut space, CODED, 1.0, &last) < 1e-3);

    // An index that wrapped round would have landed here.
    for array in [IMAGE, CODED, DATA] {
        assert_eq!(rms_from(&mut space, array, 0.0, &(0..2)), 0.0);
    }
}
