//! The examples at the end of each command's help. The tests of the manual run them.

/// The examples of the command of this name, each below its purpose.
pub(super) fn of(command: &str) -> String {
    let examples: &[[&str; 2]] = match command {
        "pdfw" => &[
            ["See it work, with no files", "demo -o demo"],
            ["Take a quick look at a scan", "preview scan.toml -o preview.html"],
            ["Reconstruct a scan, with no tuning", "reconstruct scan.toml -o volume.tif"],
            ["Each command has its own options and examples", "reconstruct --help"],
        ],
        "demo" => &[
            ["Leave a scan, its volume and demo.png in the folder demo", "demo -o demo"],
            ["With noise, by the paper's steps", "demo --photons 1e5 --schedule s2 -o noisy"],
        ],
        "reconstruct" => &[
            ["With no tuning", "reconstruct scan.toml -o volume.tif"],
            ["Only a few slices", "reconstruct scan.toml --slices 8:12 -o slices.tif"],
            [
                "Smoother, from every other view",
                "reconstruct scan.toml --smoothing 2 --views ::2 -o volume.tif",
            ],
            [
                "Within a budget, saving its state",
                "reconstruct scan.toml --memory 2GB --checkpoint state -o volume.nii",
            ],
        ],
        "preview" => &[
            [
                "The slices, the decisions and the time to expect",
                "preview scan.toml -o preview.html",
            ],
            ["Find the axis by eye", "preview scan.toml --try centre -o centre.png"],
            ["Values of your own", "preview scan.toml --try smoothing=1,3 --slices 8 -o try.html"],
        ],
        "plan" => &[
            ["What a reconstruction would take", "plan scan.toml"],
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
