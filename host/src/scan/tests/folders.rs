use super::vendors::assert_is_the_ramp;
use super::*;

/// Writes the ramp's eight frames as counts under a flat of 900.
fn write_scan(folder: &Folder, name: impl Fn(usize) -> String) {
    for (view, frame) in ramp([8, 2, 5]).outer_iter().enumerate() {
        folder.npy(&(name(view) + ".npy"), &frame.mapv(|b| 900.0 * (-b).exp()));
    }
}

fn write_level(folder: &Folder, names: impl IntoIterator<Item = String>, level: f32) {
    for name in names {
        folder.npy(&(name + ".npy"), &Array3::from_elem([1, 2, 5], level));
    }
}

#[test]
fn two_runs_in_one_folder_keep_their_own_frames_flats_and_angles() {
    let folder = Folder::new();
    write_scan(&folder, |view| format!("run2_{view:04}"));
    write_level(
        &folder,
        (0..8).map(|view| format!("run1_{view:04}")).chain(["run1_flat".into()]),
        7.0,
    );
    write_level(&folder, ["run2_flat".into()], 900.0);
    folder.write("run1_angles.txt", "0 1 2 3 4 5 6 70");
    folder.write("run2_angles.txt", "0 22.5 45 67.5 90 112.5 135 157.5");
    assert_refused(Scan::open(folder.0.path()), &["several series", "run1_0000", "run2_0000"]);
    for name in ["run2_0003.npy", "run2_0*.npy"] {
        assert_is_the_ramp(&folder.0.path().join(name), "");
    }
}

#[test]
fn a_missing_frame_takes_its_angle_with_it() {
    let folder = Folder::new();
    write_level(
        &folder,
        (10..22).filter(|&number| number != 13).map(|number| format!("tomo_{number}")),
        1.0,
    );
    let expected: Vec<_> =
        (0..12).filter(|&view| view != 3).map(|view| 15.0 * f64::from(view)).collect();
    let open = |line| {
        Scan::open_with(folder.0.path(), &flags(line)).unwrap().described().degrees.clone().unwrap()
    };
    let (found, log) = logged(|| open("--angles 0:180"));
    assert!(found == expected && log.contains("gap after") && log.contains("tomo_12"), "{log}");
    for count in [12, 13] {
        folder.write(
            "angles.txt",
            (0..count).map(|view| format!("{}\n", 15 * view)).collect::<String>(),
        );
        assert_eq!(open(""), expected);
    }
    // A flat that was taken in its place leaves no view out.
    write_level(&folder, ["flat_13".into()], 1.0);
    assert_eq!(open("--angles 0:110")[10], 100.0);
}

#[test]
fn an_earlier_result_is_not_taken_for_the_scan() {
    for result in ["recon/a", "second try/a", "slice"] {
        let folder = Folder::new();
        write_scan(&folder, |view| format!("tomo_{view}"));
        write_level(&folder, (0..40).map(|slice| format!("{result}_{slice}")), 0.1);
        assert_is_the_ramp(folder.0.path(), "--angles 0:180 --flat 900");
    }
}

#[test]
fn another_sample_is_not_taken_for_the_flats() {
    let folder = Folder::new();
    write_scan(&folder, |view| format!("data/tomo_{view}"));
    write_level(&folder, (0..8).map(|view| format!("white_oak/tomo_{view}")), 5.0);
    let (scan, log) =
        logged(|| Scan::open_with(folder.0.path().join("data"), &flags("--angles 0:180")));
    assert!(
        scan.unwrap().record()["projections"]["flat"].is_null() && log.contains("white_oak"),
        "{log}"
    );
}

#[test]
fn flats_from_before_and_after_are_kept_apart() {
    for [before, after] in
        [["flat_before_0", "flat_after_0"], ["flats_pre/0", "flats_post/0"], ["flat_0", "flat_5"]]
    {
        let folder = Folder::new();
        write_scan(&folder, |view| format!("tomo_{view}"));
        write_level(&folder, (0..2).map(|number| format!("{before}{number}")), 800.0);
        write_level(&folder, (0..3).map(|number| format!("{after}{number}")), 900.0);
        let scan = Scan::open_with(folder.0.path(), &flags("--angles 0:180")).unwrap();
        let groups = scan
            .described()
            .sources()
            .unwrap()
            .flat_groups
            .iter()
            .map(|group| (group.frames.clone(), group.view));
        assert_eq!(groups.collect::<Vec<_>>(), [(0..2, -0.5), (2..5, 7.5)], "{before}");
        assert!(
            scan.described().stacks().next().unwrap().files[0].to_string_lossy().contains(before)
        );
    }
}

#[test]
fn angles_are_found_in_the_frames_names() {
    let names: [fn(usize, f64) -> String; 4] = [
        |view, angle| format!("run0412_{angle:.4}_{view:03}"),
        |view, angle| format!("s_{view}_{angle}deg").replace('.', "p"),
        |_, angle| format!("theta={angle:06.2}"),
        |view, angle| format!("20191030_iron_0070_{angle:07.3}_{view:04}").replace('.', "_"),
    ];
    for name in names {
        let folder = Folder::new();
        write_scan(&folder, |view| name(view, 22.5 * view as f64));
        assert_is_the_ramp(folder.0.path(), "--flat 900");
    }
    let folder = Folder::new();
    write_level(&folder, (0..20).map(|view| format!("rot_{view:03}")), 1.0);
    assert_refused(Scan::open(folder.0.path()), &["angles are missing"]);
}
