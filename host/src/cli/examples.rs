//! The examples at the top of each command's help. The tests of the manual run them.

/// The examples of the command of this name, each below its purpose.
pub(super) fn of(command: &str) -> String {
    let examples: &[[&str; 2]] = match command {
        "pdfw" => &[
            ["See it work, with no files", "demo -o demo"],
            ["Take a quick look at a scan", "preview my-scan -o preview.html"],
            ["Reconstruct a scan, with no tuning", "reconstruct my-scan -o volume.tif"],
            ["Each command has its own options and examples", "reconstruct --help"],
        ],
        "demo" => &[
            ["Leave a scan, its volume and demo.png in the folder demo", "demo -o demo"],
            ["With noise, by the paper's steps", "demo --photons 1e5 --schedule s2 -o noisy"],
        ],
        "reconstruct" => &[
            ["A folder of frames, with no tuning", "reconstruct my-scan -o volume.tif"],
            [
                "A few slices, smoother, from a scan file",
                "reconstruct scan.toml --slices 8:12 --smoothing 2 -o slices.tif",
            ],
            ["A series, all by one recipe", "reconstruct scans/* -o 'out/{name}.tif'"],
        ],
        "correct" => &[[
            "Leave corrected.tif, and corrected.toml to describe it",
            "correct my-scan -o corrected.tif",
        ]],
        "preview" => &[
            ["The slices, the decisions and the time to expect", "preview my-scan -o preview.html"],
            ["Find the axis by eye", "preview scan.toml --try centre -o centre.png"],
            ["Values of your own", "preview scan.toml --try smoothing=1,3 --slices 8 -o try.html"],
        ],
        "plan" => &[
            ["What a reconstruction would take", "plan my-scan"],
            ["How it would fit a budget, for a script", "plan scan.toml --memory 300MB --json"],
        ],
        "project" => &[["Compute Ax", "project volume.npy --scan scan.toml -o ax.npy"]],
        "backproject" => &[["Compute Aᵀb", "backproject scan.toml -o atb.npy"]],
        "simulate" => &[[
            "A noisy scan of a phantom",
            "simulate scan.toml --phantom shepp-logan --photons 1e5 -o noisy.npy",
        ]],
        "selftest" => &[
            ["Check the device that a reconstruction would use", "selftest --size 32"],
            ["Check a GPU", "selftest --device cuda"],
        ],
        "inspect" => &[
            ["See what a file holds", "inspect tooth.h5"],
            ["Write a scan file to edit", "inspect tooth.h5 --bin 2 -o tooth.toml"],
        ],
        "completions" => &[
            ["For bash; add `source ~/pdfw.bash` to ~/.bashrc", "completions bash > ~/pdfw.bash"],
            ["For zsh; move _pdfw to a folder in $fpath", "completions zsh > _pdfw"],
        ],
        _ => &[],
    };
    let lines = examples.iter().map(|[purpose, words]| format!("\n  # {purpose}\n  pdfw {words}"));
    lines.fold("Examples:".to_owned(), |text, line| text + &line)
}
