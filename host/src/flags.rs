//! Options as the words that would be typed, which is how a recipe stores them.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;
use serde_json::{Value, json};

/// Values by the names of their flags.
pub(crate) type Flags = BTreeMap<String, String>;

/// Those fields of `given` that differ from their defaults.
pub(crate) fn changed<T: Serialize + Default>(given: &T) -> Flags {
    let (given, usual) = (json!(given), json!(T::default()));
    let fields = given.as_object().into_iter().flatten();
    let changed = fields.filter(|(name, value)| text(value) != text(&usual[name]));
    changed.map(|(name, value)| (name.replace('_', "-"), text(value))).collect()
}

fn text(value: &Value) -> String {
    match value {
        Value::Null => "none".into(),
        Value::Array(parts) => parts.iter().map(text).collect::<Vec<_>>().join(","),
        // The recipe may be used from another folder.
        Value::String(name) if name.contains(['.', '/']) && Path::new(name).exists() => {
            std::path::absolute(name).map_or(name.clone(), |path| path.display().to_string())
        }
        Value::String(word) => word.clone(),
        other => other.to_string(),
    }
}
