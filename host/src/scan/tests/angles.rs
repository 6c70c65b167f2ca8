use super::*;

/// The degrees that a scan of `frames` frames gets from this angle file.
fn degrees(contents: impl AsRef<[u8]>, frames: usize) -> Result<Vec<f64>> {
    let folder = Folder::new();
    folder.npy("p.npy", &ramp([frames, 2, 3]));
    folder.write("angles.txt", contents);
    let scan =
        folder.open(&format!("{PARALLEL}angles = 'angles.txt'\n[projections]\nfile = 'p.npy'"))?;
    Ok(scan.described().degrees.clone().unwrap())
}

#[test]
fn an_angle_file_reads_the_same_however_it_was_saved() {
    let utf16: Vec<u8> =
        "\u{feff}-1.5\r\n0\r\n22.25\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for contents in [
        &b"-1.5\n0\n22.25"[..],
        b"\xef\xbb\xbf-1.5\r\n\r\n0\r\n 22.25 \r\n\r\n",
        &utf16,
        b"Winkel (\xb0)\n-1,5\n0\n22,25\n",
        b"Scan 12 of 3 March\n\nangle\n-1.5\n0\n# paused\n2.225e1\n",
        b"-1.5, 0, 22.25",
        b"[-1.5,0,22.25]",
        b"-1,5;0;22,25",
        b"n,angle\n0,-1.5\n1,0\n2,22.25\n,\n",
        b"n;angle\n1;-1,5\n2;0\n3;22,25\n",
        b"\"n\",\"angle\"\n\"1\",\"-1,5\"\n\"2\",\"0\"\n\"3\",\"22,25\"\n",
        b"file,angle\nf1.tif,-1.5\nf2.tif,0\nf3.tif,22.25\n",
        b"f1.tif;-1,5\nf2.tif;0\nf3.tif;22,25\n",
        b"name time theta\na 4 -1.5\nb 9 0\nc 7 22.25\n",
        b"1: -1.5\n2: 0\n3: 22.25\n",
        b"time,Angle (deg),current\n7.1,-1.5,3\n8.3,0,3\n9.9,22.25,3\n",
        b",angle,exposure\n0,-1.5,0.25\n1,0,0.25\n2,22.25,0.25\n",
        b"time,angle\n2024-03-14T09:00:00.25,-1.5\n2024-03-14T09:00:01.25,0\n2024-03-14T09:00:02.5,22.25",
        b"2024-03-14 09:00:01 -1.5\n2024-03-14 09:00:02 0\n2024-03-14 09:00:03 22.25",
        b"note,theta,I\n\"up, 2 mm\",-1.5,\n,0,7\nx,22.25,8\n",
        b"# angle (deg)  current (mA)\n-1.5 200\n0 199\n22.25 198\n",
        b"angle_rad,angle_deg\n-0.026179938779914945,-1.5\n0,0\n0.38833575856873836,22.25\n",
        b"angle_set\tangle_actual\n-2\t-1.5\n0\t0\n22\t22.25\n",
        b"t,omega\ns,deg\n1.5,-1.5\n2.5,0\n4,22.25\n",
        b"Angle log,,\n,,\nn,x,angle\n0,4,-1.5\n\n1,5,0 # paused\n2,6,22.25\n",
        b"angle,angle_unit\n-1.5,deg\n0,deg\n22.25,deg\n",
        b"```\nfile,angle\na,-1.5\nb,0\nc,22.25\nTotal,20.75\n```\n",
        b"0.25 -1.5 7\n0.25 0 7\n0.25 22.25 7\n",
        "\u{2212}1.5°\n0°\n22.25°".as_bytes(),
    ] {
        let shown = String::from_utf8_lossy(contents);
        let mut pairs = degrees(contents, 3).expect(&shown).into_iter().zip([-1.5, 0.0, 22.25]);
        assert!(pairs.all(|(found, expected)| (found - expected).abs() < 1e-12), "{shown}");
    }
}

#[test]
fn a_comma_between_whole_numbers_is_read_by_what_it_parts() {
    assert_eq!(degrees("0,0\n1,60\n2,120\n", 3).unwrap(), [0.0, 60.0, 120.0]);
    assert_eq!(degrees("0,5\n1,5\n2,5\n", 3).unwrap(), [0.5, 1.5, 2.5]);
    assert_eq!(degrees("0,0\n1,5\n3,0\n", 3).unwrap(), [0.0, 1.5, 3.0]);
    assert_refused(degrees("0,0\n1,1\n2,2\n", 3), &["decimal"]);
}

#[test]
fn a_damaged_angle_file_is_named_with_its_line() {
    assert_refused(degrees("0\n6O\n120\n", 3), &["angles.txt", "line 2", "6O"]);
    assert_refused(degrees("angle\nO.5\n60\n120\n180\n", 3), &["line 2", "O.5"]);
    assert_refused(degrees("n,angle\n1,0\n\n2,6O\n3,9\n", 3), &["line 4", "6O"]);
    assert_refused(degrees("0\nnan\n120\n", 3), &["line 2", "nan"]);
    assert_refused(degrees("0 5 1\n60 7 1\n120 2 1\n", 3), &["3 columns"]);
    assert_refused(degrees("angle a,angle b\n0,5\n9.5,7\n20,9\n", 3), &["different angles"]);
    assert_refused(degrees("n,angle\n1,NaN\n2,6.5\n3,9.5\n", 3), &["line 2", "NaN"]);
    assert_refused(degrees("n,angle\n1,\n2,\n3,\n", 3), &["empty"]);
    assert_refused(degrees("1 about 0.0\n2 6.5\n3 9.5\n", 3), &["line 1", "about"]);
    assert_refused(degrees("angles\n", 3), &["no line of numbers"]);
}

#[test]
fn radians_are_recognised_and_announced() {
    let lines: String =
        (0..12).map(|view| format!("{}\n", (15.0 * f64::from(view)).to_radians())).collect();
    let (found, log) = logged(|| degrees(&lines, 12).unwrap());
    assert!((found[11] - 165.0).abs() < 1e-9 && log.contains("read as radians"), "{log}");
    let (found, log) = logged(|| degrees(format!("theta [degrees]\n{lines}"), 12).unwrap());
    assert!((found[11] - 165_f64.to_radians()).abs() < 1e-9 && log.is_empty(), "{log}");
}

#[test]
fn spare_angles_are_dropped_only_where_it_is_clear_which() {
    assert_eq!(degrees("0\n120\n240\n360\n", 3).unwrap(), [0.0, 120.0, 240.0]);
    assert_eq!(degrees("0\n0\n0\n60\n120\n120\n", 3).unwrap(), [0.0, 60.0, 120.0]);
    assert_refused(degrees("0\n10\n20\n30\n40\n", 3), &["3 views", "5 angles"]);
    assert_refused(degrees("0\n10\n", 3), &["3 views", "2 angles"]);
}

#[test]
fn angles_keep_their_order_and_their_repeats_past_1024_views() {
    let mut angles: Vec<_> = (0..1500).map(|view| f64::from(view * 7 % 1500) * 0.24).collect();
    angles.push(360.0);
    let lines: String = angles.iter().map(|angle| format!("{angle}\n")).collect();
    assert_eq!(degrees(lines, 1501).unwrap(), angles);
}

#[test]
fn steps_of_one_degree_are_not_silently_taken_for_an_index() {
    let table = |second: fn(f64) -> f64| -> String {
        (0..90).map(f64::from).map(|angle| format!("{angle:.1} {}\n", second(angle))).collect()
    };
    assert_eq!(degrees(table(|_| 0.25), 90).unwrap()[89], 89.0);
    let (_, log) = logged(|| degrees(table(|angle| 200.0 - angle / 8.0), 90));
    assert!(log.contains("column 1 is taken for a running index"), "{log}");
}

#[test]
fn angles_may_be_an_array_or_a_dataset() {
    let folder = Folder::new();
    folder.npy("p.npy", &ramp([8, 2, 3]));
    folder.npy("theta.npy", &ndarray::Array1::range(0.0, 180.0, 22.5));
    let dataset = super::vendors::fixture("pixel-size.h5:/exchange/theta");
    for name in ["theta.npy".as_ref(), dataset.as_path()] {
        let text =
            format!("{PARALLEL}angles = '{}'\n[projections]\nfile = 'p.npy'", name.display());
        assert_eq!(folder.open(&text).unwrap().described().degrees.as_ref().unwrap()[7], 157.5);
    }
    let frames = format!("{PARALLEL}angles = 'p.npy'\n[projections]\nfile = 'p.npy'");
    assert_refused(folder.open(&frames), &["[8, 2, 3]", "one angle for each view"]);
}
