//! Reading and writing the scan file.

use std::fmt::Write;
use std::path::{Component, Path, PathBuf};

use serde_json::Value as Keys;
use toml::{Table, Value};

use super::description::{Description, Projections, VERSION, Volume};
use super::settings::{Angles, EvenAngles};
use crate::error::{Error, Result, ensure};
use crate::formats::{opening_text, read_text};

/// Reads a scan file, and resolves its paths against its folder.
pub(crate) fn read(path: &Path) -> Result<Description> {
    let mut description = parse(&read_text(path)?).map_err(|error| error.in_file(path))?;
    let folder = path.parent().unwrap_or(Path::new(""));
    for named in description.paths_mut() {
        *named = resolve(folder, named);
    }
    Ok(description)
}

/// A scan file may have any extension, but is then known by its tables.
pub(crate) fn is_scan_file(path: &Path) -> bool {
    let tables = ["[geometry]", "[projections]", "[detector]"];
    opening_text(path).is_some_and(|text| tables.iter().any(|table| text.contains(table)))
}

pub(crate) fn parse(text: &str) -> Result<Description> {
    let explain = |error| explain(text, &error);
    let mut table: Table = text.parse().map_err(explain)?;
    let version = table.remove("version");
    if let Some(version) = &version {
        ensure!(
            version.as_integer() == Some(VERSION),
            "it has version = {version}, and this pdfw reads only version = {VERSION}"
        );
    }
    let known = known_keys();
    check_keys(&table, &known, &known, "")?;
    drop(table);
    let mut description: Description = toml::from_str(text).map_err(explain)?;
    for path in description.paths_mut() {
        ensure!(
            !path.to_string_lossy().contains(char::is_control),
            "the path {path:?} holds a control character. {BACKSLASHES}"
        );
    }
    Ok(description)
}

const BACKSLASHES: &str = "A backslash between double quotes starts an escape: write the path with / or in 'single quotes'";

fn explain(text: &str, error: &toml::de::Error) -> Error {
    let message = error.message().trim().replace("f64", "number").replace("usize", "whole number");
    let Some(before) = error.span().and_then(|span| text.get(..span.start)) else {
        return Error::input(message);
    };
    let index = before.matches('\n').count();
    let line: String = text.lines().nth(index).unwrap_or("").trim().chars().take(80).collect();
    let setting = line.split('#').next().unwrap_or("");
    let decimal_comma = !setting.contains(['[', '{', '"']) && setting.contains(',');
    let hint = if setting.contains('\\') {
        format!(". {BACKSLASHES}")
    } else if decimal_comma {
        ". Write decimals with a point, not a comma".into()
    } else if setting.contains(['“', '”', '‘', '’']) {
        ". Write straight quotes, not curly ones".into()
    } else {
        String::new()
    };
    Error::input(format_args!("line {}, `{line}`: {message}{hint}", index + 1))
}

/// The tree of all keys. JSON keeps the keys of absent values, so no second list is needed.
fn known_keys() -> Keys {
    let mut full = Description {
        projections: Some(Projections::default()),
        volume: Some(Volume::default()),
        phase: Some(Default::default()),
        ..Description::default()
    };
    full.geometry.angles = Some(Angles::Even(EvenAngles::default()));
    let mut keys = serde_json::json!(full);
    keys["version"] = Keys::Null;
    keys
}

fn check_keys(table: &Table, known: &Keys, root: &Keys, name: &str) -> Result<()> {
    let Some(known) = known.as_object() else { return Ok(()) };
    for (key, value) in table {
        let Some(inner) = known.get(key) else {
            let place = if name.is_empty() { String::new() } else { format!(" in [{name}]") };
            let mut tables = root.as_object().into_iter().flatten();
            if let Some((home, _)) = tables.find(|(_, keys)| keys.get(key).is_some()) {
                return Err(Error::input(format_args!(
                    "unknown key `{key}`{place}; it belongs under [{home}]"
                )));
            }
            let likeness = |known: &str| strsim::jaro_winkler(&key.to_lowercase(), known);
            let nearest = known.keys().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
            return Err(Error::input(format_args!(
                "unknown key `{key}`{place}; did you mean `{}`?",
                nearest.map_or("", String::as_str)
            )));
        };
        if let Value::Table(table) = value {
            let name = if name.is_empty() { key.clone() } else { format!("{name}.{key}") };
            check_keys(table, inner, root, &name)?;
        }
    }
    Ok(())
}

/// Finds a path that a file in `folder` names, perhaps as Windows writes it.
pub(crate) fn resolve(folder: &Path, named: &Path) -> PathBuf {
    let literal = folder.join(named);
    let text = named.to_string_lossy();
    if literal.exists() || !text.contains('\\') {
        return literal;
    }
    folder.join(text.replace('\\', "/"))
}

/// The text of a scan file that will be kept in `folder`.
pub(crate) fn write(description: &Description, folder: &Path) -> Result<String> {
    let mut description = description.clone();
    for path in description.paths_mut() {
        *path = relative(path, folder);
    }
    let mut text = format!("version = {VERSION}\n");
    for (name, value) in Table::try_from(&description).map_err(Error::input)? {
        match value {
            Value::Table(table) if table.is_empty() => {}
            Value::Table(table) => {
                let _ = writeln!(text, "\n[{name}]");
                table.iter().for_each(|(key, value)| write_setting(&mut text, key, value));
            }
            value => write_setting(&mut text, &name, &value),
        }
    }
    Ok(text)
}

fn write_setting(text: &mut String, key: &str, value: &Value) {
    let _ = match value.as_array() {
        Some(items) if items.len() > 3 || items.iter().any(Value::is_array) => {
            let lines = items.chunks(if items[0].is_array() { 1 } else { 5 }).map(|line| {
                line.iter().fold("   ".to_owned(), |line, item| format!("{line} {item},")) + "\n"
            });
            writeln!(text, "{key} = [\n{}]", lines.collect::<String>())
        }
        _ => writeln!(text, "{key} = {value}"),
    };
}

/// `path` from `folder` if it lies within, so that the two can move together; otherwise absolute.
fn relative(path: &Path, folder: &Path) -> PathBuf {
    // A pattern or a dataset is not itself a file, so only its deepest real ancestor is resolved.
    let real = |path: &Path| {
        let path = Path::new(&Component::CurDir).join(path);
        let found = path.ancestors().skip(usize::from(!path.is_dir())).find_map(|ancestor| {
            Some(ancestor.canonicalize().ok()?.join(path.strip_prefix(ancestor).ok()?))
        });
        found.unwrap_or(path)
    };
    let path = real(path);
    match path.strip_prefix(real(folder)) {
        Ok(inner) if inner.as_os_str().is_empty() => ".".into(),
        Ok(inner) => inner.into(),
        Err(_) => path,
    }
}
