//! How the help is laid out. `-h` fits on a screen, and `--help` has every option under the
//! question that it answers. The options' own words are beside their fields.

use clap::{Arg, Command};

use super::examples;

/// The commands that have too many options for a screen.
const LONG: [&str; 7] =
    ["reconstruct", "preview", "plan", "correct", "inspect", "backproject", "demo"];

/// Options that are not named here keep their own headings, after these.
const QUESTIONS: &[(&str, &str)] = &[
    ("How smooth, and for how long", "smoothing lambda iterations tolerance like each"),
    ("Which part of the scan", "slices views crop bin pad"),
    ("What the frames hold", "values flat dark air weights transpose flip-rows"),
    (
        "Where the source, the axis and the detector were",
        "angles angle-unit direction centre roll tilt-axis pixel-size source-to-axis \
         source-to-detector calibrate align straighten geometry",
    ),
    (
        "Which faults to correct",
        "rings beam-hardening phase dead-pixels hot-pixels bad-pixels bright-spots blank-frames \
         flat-drift offsets misfit",
    ),
    ("What you know of the object", "min max support prior prior-weight init"),
    ("What else to write", "report residual history reference dtype range"),
    ("Where it runs, and in how much memory", "device threads memory layout scratch"),
    ("How to stop and go on", "checkpoint checkpoint-every resume"),
    ("Which method", "algorithm schedule subsets window cutoff"),
    (
        "Which regulariser",
        "isotropic neighbours differences by-distance wedge potential delta filters",
    ),
];

/// What most people need, in few words.
const USUAL: &[(&str, &str)] = &[
    ("smoothing", "2 is smoother, and 0.5 sharper"),
    ("slices", "Only these slices, counted from 0"),
    ("bin", "Average blocks of N × N pixels"),
    ("angles", "A file of angles, or a range in degrees such as 0:180"),
    ("centre", "The column of the rotation axis"),
    ("pixel-size", "The size of a pixel at the axis, in millimetres"),
    ("flat", "Frames with the beam on and no object"),
    ("dark", "Frames with the beam off"),
    ("like", "Take the recipe from an earlier run's record"),
    ("memory", "The most memory to use, such as 4GB"),
    ("report", "Also write a page to judge the result by"),
    ("try", "Compare values of centre, smoothing or any option on one slice"),
];

pub(super) fn arranged(program: Command, is_brief: bool) -> Command {
    let program = program.after_help(examples::of("pdfw")).mut_subcommands(|command| {
        let name = command.get_name().to_owned();
        let (command, rest) = match is_brief && LONG.contains(&name.as_str()) {
            true => (brief(command), format!("\n\n`pdfw {name} --help` lists every option.")),
            false => (by_question(command), String::new()),
        };
        let parts = "{about}{after-help}\n\n{usage-heading} {usage}\n\n{all-args}";
        command.after_help(examples::of(&name)).help_template(format!("{parts}{rest}"))
    });
    if is_brief {
        program.mut_args(|flag| flag.help_heading(None).display_order(USUAL.len() + 1))
    } else {
        program
    }
}

fn brief(command: Command) -> Command {
    let writes_volume = command.get_name() == "reconstruct";
    command.mut_args(|flag| {
        let place = USUAL.iter().position(|(name, _)| flag.get_long() == Some(name));
        match place {
            Some(place) => flag.help(USUAL[place].1).help_heading(None).display_order(place + 1),
            None if flag.get_id() == "output" && writes_volume => {
                flag.help("The volume: .tif, .nii, .npy, .h5, .zarr and more").display_order(0)
            }
            None if flag.get_id() == "output" => flag.display_order(0),
            None if flag.is_positional() || flag.get_help_heading().is_none() => flag,
            None => flag.hide(true),
        }
    })
}

/// clap orders headings by their first options, and moves an option that is changed to the end.
fn by_question(command: Command) -> Command {
    let place = |flag: &Arg| {
        let names =
            QUESTIONS.iter().flat_map(|it| it.1.split_whitespace().map(|name| (it.0, name)));
        names.enumerate().find(|(_, (_, name))| flag.get_long() == Some(name))
    };
    let options = command.get_arguments().filter(|flag| !flag.is_positional());
    let mut flags: Vec<_> = options.map(|flag| (place(flag), flag.get_id().clone())).collect();
    flags.sort_by_key(|(place, _)| place.map_or(usize::MAX, |it| it.0));
    flags.into_iter().fold(command, |command, (place, id)| {
        command.mut_arg(id, |flag| match place {
            Some((order, (question, _))) => flag.help_heading(question).display_order(order),
            None => flag,
        })
    })
}
