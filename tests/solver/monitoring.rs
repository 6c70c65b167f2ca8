//! `--history` and `--reference`.

use ndarray::Array3;
use pdfw_test_support::random_array;

use crate::{SHAPE, Tiny, npy, options, vector};

/// Inside the cylinder that touches the volume's sides.
fn rmsd(volume: &Array3<f32>, reference: &Array3<f32>) -> f64 {
    let scaled = |index: usize, count: usize| (index as f64 + 0.5) / count as f64 * 2.0 - 1.0;
    let inside = volume
        .indexed_iter()
        .filter(|((_, j, i), _)| scaled(*j, SHAPE[1]).hypot(scaled(*i, SHAPE[2])) <= 1.0);
    let squares: Vec<_> =
        inside.map(|(at, value)| f64::from(value - reference[at]).powi(2)).collect();
    assert!(squares.len() < volume.len());
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

#[test]
fn the_history_holds_the_cost_and_the_rmsd_of_each_iterate() {
    let (tiny, folder, reference) =
        (Tiny::new(), tempfile::tempdir().unwrap(), random_array(SHAPE, 4));
    let (history, reference_file) =
        (folder.path().join("history.csv"), folder.path().join("reference.npy"));
    std::fs::write(&reference_file, npy(&reference)).unwrap();
    for method in
        ["--schedule s1", "--schedule s2 --layout lean", "", "--algorithm pdcp", "--algorithm lalm"]
    {
        let after =
            |count| options(&format!("--lambda 0.1 --min none --iterations {count} {method}"));
        let mut watched = after(4);
        (watched.history, watched.reference) =
            (Some(history.clone()), Some(reference_file.clone()));
        let summary = tiny.run(&watched).summary;

        let text = std::fs::read_to_string(&history).unwrap();
        assert_eq!(text.lines().next(), Some("iteration,seconds,cost,rmsd"));
        let numbers = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
        let rows: Vec<Vec<f64>> = text.lines().skip(1).map(numbers).collect();
        assert_eq!(rows.len(), 5);
        assert!(rows.is_sorted_by_key(|row| row[1]));
        assert_eq!((summary.cost, summary.rmsd), (Some(rows[4][2]), Some(rows[4][3])));
        for (count, row) in rows.iter().enumerate() {
            let volume = tiny.run(&after(count)).volume;
            let expected = [tiny.dense(&watched).cost(&vector(&volume)), rmsd(&volume, &reference)];
            assert_eq!(row[0], count as f64);
            for (found, expected) in row[2..].iter().zip(expected) {
                assert!(
                    (found / expected - 1.0).abs() < 1e-4,
                    "{method}, {count}: {found}, {expected}"
                );
            }
        }
    }
}

#[test]
fn without_a_reference_the_history_has_three_columns() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = options("--lambda 0.1 --iterations 1");
    options.history = Some(folder.path().join("history.csv"));
    Tiny::new().run(&options);
    let text = std::fs::read_to_string(options.history.unwrap()).unwrap();
    assert!(text.starts_with("iteration,seconds,cost\n0,"));
    assert!(text.lines().all(|line| line.split(',').count() == 3));
}
