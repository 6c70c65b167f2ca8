//! Banks of filters in files.

use ndarray::{Array3, array};
use pdfw::{ErrorKind, Reconstruction, Result};
use pdfw_test_support::relative_error;

use crate::optimum::METHODS;
use crate::{Tiny, dense, npy, options};

fn run(tiny: &Tiny, name: &str, contents: impl AsRef<[u8]>, words: &str) -> Result<Reconstruction> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), contents).unwrap();
    let mut options = options(&format!("--lambda 0.1 {words}"));
    options.filters = Some(folder.path().join(name));
    pdfw::reconstruct(&tiny.scan(), &options)
}

#[test]
fn every_method_reaches_the_optimum_of_a_bank() {
    // Lopsided, of unlike sizes, and one of them nowhere near its own origin.
    let bank = [
        vec![([0, 0, 0], 1.0), ([1, 0, 0], -1.5), ([0, 1, 0], -0.5), ([1, 1, 1], 1.0)],
        vec![([-1, -2, 0], 0.25), ([0, 0, -1], -0.75), ([2, 1, 1], 0.5)],
        vec![([4, 3, 2], 3.0), ([5, 2, 2], -3.0)],
    ];
    let line = |number, ([x, y, z], weight): &([isize; 3], f64)| {
        format!("{number} {x} {y} {z} {weight}\n")
    };
    let taps =
        (0..).zip(&bank).flat_map(|(number, taps)| taps.iter().map(move |tap| line(number, tap)));
    let (tiny, text) = (Tiny::new(), taps.collect::<String>());
    let problem =
        dense::Problem { d: dense::matrix(&bank), ..tiny.dense(&options("--lambda 0.1")) };
    let optimum = problem.optimum();
    for method in METHODS {
        problem.assert_solved(optimum, &run(&tiny, "bank.txt", &text, method).unwrap(), method);
    }
}

#[test]
fn a_bank_means_the_same_however_it_is_saved() {
    let (tiny, words) = (Tiny::new(), "--algorithm pdcp --iterations 10");
    let plain = "0 0 0 0 -1\n0 1 0 0 1\n1 0 0 0 0.5\n1 1 1 0 -0.5\n";
    let expected = run(&tiny, "plain.txt", plain, words).unwrap().volume;
    let patches = npy(&array![[[-1.0, 1.0], [0.0, 0.0]], [[0.5, 0.0], [0.0, -0.5]]]);
    for (name, contents) in [
        ("patches.npy", &patches[..]),
        ("excel.csv", "\u{feff}Filter;X;Y;Z;Weight\r\n1;0;0;0;-1\r\n1;1;0;0;1\r\n\r\n2;0;0;0;0,5\r\n2;1;1;0;-0,5".as_bytes()),
        ("turned.csv", b"# weight,z,y,x,filter\n-0.5,0,1,1,7\n1,0,0,1,3\n-1,0,0,0,3\n5e-1,0,0,0,7\n0,0,0,9,7"),
    ] {
        let found = run(&tiny, name, contents, words).unwrap().volume;
        assert!(relative_error(&found, &expected) < 1e-6, "{name}");
    }
}

#[test]
fn a_bad_bank_is_refused_by_name() {
    let tiny = Tiny::new();
    let patches = |shape, value| npy(&Array3::from_elem(shape, value));
    for (name, contents, cause) in [
        ("matrix.txt", &b"1 -2 1\n"[..], "one tap a line"),
        ("half.txt", b"0 0.5 0 0 1\n", "whole numbers"),
        ("far.txt", b"0 4000000000 0 0 1\n", "offsets from"),
        ("twice.txt", b"0 1 0 0 1\n0 1 0 0 -1\n", "two taps"),
        ("first.txt", b"0 0 0 0 nan\n0 1 0 0 1\n", "line 1"),
        ("later.txt", b"0 0 0 0 1\n0 1 0 0 l\n", "line 2"),
        ("huge.txt", b"0 0 0 0 1e300\n", "finite weights"),
        ("zeros.txt", b"0 0 0 0 0\n", "are 0"),
        ("empty.txt", b"", "no line"),
        ("tall.txt", b"0 0 0 0 1\n0 0 0 3 -1\n", "larger than the volume"),
        ("nan.npy", &patches((1, 2, 2), f32::NAN), "finite weights"),
        ("dense.npy", &patches((1, 12, 12), 1.0), "more than 125 taps"),
        ("flattened.npy", &patches((1, 64, 64), 1.0), "[filter, y, x]"),
    ] {
        let error = run(&tiny, name, contents, "").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Input);
        assert!([name, cause].iter().all(|part| error.to_string().contains(part)), "{error}");
    }
}
