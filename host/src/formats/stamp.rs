//! What a volume's header says of how it was made. The record beside it may get lost.

use std::path::Path;

use serde_json::{Value, json};

/// The room that TIFF's header leaves for the JSON.
const MOST_BYTES: usize = 2600;

/// Both texts are one line of printable ASCII, with no character that XML or a list of keys and
/// values would take for its own. Neither names a folder, as volumes are sent on.
#[derive(Clone)]
pub(super) struct Stamp {
    /// The version and the recipe for a person, to be cut where room is short.
    pub words: String,
    /// The version and the recipe as `--like` reads them, if there is a recipe.
    pub json: Option<String>,
}

impl Default for Stamp {
    fn default() -> Self {
        Self { words: concat!("pdfw ", env!("CARGO_PKG_VERSION")).into(), json: None }
    }
}

impl Stamp {
    pub fn new(words: &str, mut recipe: Value) -> Self {
        drop_folders(&mut recipe);
        let flags = [&recipe["options"], &recipe["reading"]["shared"], &recipe["reading"]["own"]];
        let flags = flags.into_iter().filter_map(Value::as_object).flatten();
        let flags =
            flags.map(|(name, value)| format!(" --{name} {}", value.as_str().unwrap_or("")));
        let flags: String = flags.collect();
        let (name, pause) = (Self::default().words, if flags.is_empty() { "" } else { ";" });
        let words =
            format!("{name}: {}{pause}{flags}", words.replace("λ =", "λ").replace('λ', "lambda"));
        let words = words.replace(|it| !is_plain(it), "?");
        let whole = escaped(&json!({ "pdfw": env!("CARGO_PKG_VERSION"), "recipe": recipe }));
        let short = || {
            escaped(
                &json!({ "pdfw": env!("CARGO_PKG_VERSION"), "words": format!("{words:.1000}") }),
            )
        };
        Self { json: Some(if whole.len() <= MOST_BYTES { whole } else { short() }), words }
    }
}

fn is_plain(letter: char) -> bool {
    (' '..='~').contains(&letter) && !"<>&=".contains(letter)
}

/// What is not plain occurs only inside strings, where JSON has an escape for it.
fn escaped(value: &Value) -> String {
    let mut text = String::new();
    for letter in value.to_string().chars() {
        match is_plain(letter) {
            true => text.push(letter),
            false => text
                .extend(letter.encode_utf16(&mut [0; 2]).iter().map(|it| format!("\\u{it:04x}"))),
        }
    }
    text
}

fn drop_folders(value: &mut Value) {
    match value {
        Value::String(text) if text.contains(std::path::is_separator) => {
            *text = Path::new(text).file_name().unwrap_or_default().to_string_lossy().into();
        }
        Value::Object(fields) => fields.values_mut().for_each(drop_folders),
        Value::Array(items) => items.iter_mut().for_each(drop_folders),
        _ => {}
    }
}
