//! Carries out `frozen/commands.txt`, whose first lines explain its checks.

use std::fs;
use std::process::Output;

use pdfw_test_support::lab::Lab;
use serde_json::Value;

/// Why a check failed.
type Verdict = Result<(), String>;

/// Runs every command, and describes those that failed.
pub fn run(lab: &Lab, script: &str) -> Vec<String> {
    let lines: Vec<_> =
        script.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    let steps = lines.chunk_by(|_, next| next.starts_with(' '));
    let failure = |step: &[&str]| {
        let verdict = run_step(lab, step[0], &step[1..]);
        verdict.err().map(|cause| format!("{}\n{cause}", step[0]))
    };
    steps.filter_map(failure).collect()
}

fn run_step(lab: &Lab, command: &str, checks: &[&str]) -> Verdict {
    if let ["copy", from, to] = command.split(' ').collect::<Vec<_>>()[..] {
        return fs::copy(lab.path(from), lab.path(to)).map(drop).map_err(|error| error.to_string());
    }
    let output = lab.command("pdfw").args(command.split(' ').skip(1)).output().unwrap();
    let status = checks.iter().find_map(|check| check.trim().strip_prefix("status "));
    if output.status.code() != status.unwrap_or("0").parse().ok() {
        return Err(format!("{}: {}", output.status, String::from_utf8_lossy(&output.stderr)));
    }
    checks.iter().try_for_each(|line| {
        check(lab, &output, line).map_err(|found| format!("{line}: found {found}"))
    })
}

fn check(lab: &Lab, output: &Output, line: &str) -> Verdict {
    let read = |name: &str| fs::read(lab.path(name)).unwrap_or_default();
    let json = |bytes: &[u8]| serde_json::from_slice::<Value>(bytes).unwrap_or_default();
    let printed = |pointer: &str| json(&output.stdout).pointer(pointer).cloned().ok_or("no key");
    let number = |text: &str| text.parse::<f64>().unwrap();
    match line.split_whitespace().collect::<Vec<_>>()[..] {
        ["status", _] => Ok(()),
        ["near", found, expected, tolerance] => {
            let shape = npy_shape(&read(found));
            require(shape == npy_shape(&read(expected)), format!("the shape {shape:?}"))?;
            let apart = lab.difference(found, expected);
            require(apart < number(tolerance), apart)
        }
        ["keys", sample] => has_keys(&json(&output.stdout), &json(&read(sample)), ""),
        ["keys", sample, file] => has_keys(&json(&read(file)), &json(&read(sample)), ""),
        ["is", pointer, value] => {
            let found = printed(pointer)?;
            require(found == json(value.as_bytes()), found)
        }
        ["about", pointer, expected, tolerance] => {
            let found = printed(pointer)?;
            let ratio = found.as_f64().unwrap_or(f64::NAN) / number(expected);
            require((ratio - 1.0).abs() < number(tolerance), found)
        }
        ["holds", file, text] => {
            require(String::from_utf8_lossy(&read(file)).contains(text), "no such text")
        }
        _ => panic!("\"{line}\" is not a check"),
    }
}

fn require(holds: bool, found: impl ToString) -> Verdict {
    if holds { Ok(()) } else { Err(found.to_string()) }
}

fn npy_shape(bytes: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(bytes);
    Some(text.split_once("'shape':")?.1.split_once(')')?.0.replace(' ', ""))
}

/// A null in the sample stands for any value, and the first item of a list for all its items.
fn has_keys(found: &Value, sample: &Value, place: &str) -> Verdict {
    match (found, sample) {
        (Value::Object(found), Value::Object(sample)) => {
            sample.iter().try_for_each(|(key, sample)| {
                let place = format!("{place}/{key}");
                has_keys(found.get(key).ok_or(format!("no {place}"))?, sample, &place)
            })
        }
        (Value::Array(found), Value::Array(sample)) if !found.is_empty() => {
            let sample = sample.first().unwrap_or(&Value::Null);
            found.iter().try_for_each(|item| has_keys(item, sample, place))
        }
        (Value::Number(number), Value::Number(sample)) => {
            require(sample.is_f64() || !number.is_f64(), format!("{number} at {place}"))
        }
        (Value::String(_), Value::String(_)) | (Value::Bool(_), Value::Bool(_)) => Ok(()),
        _ => require(sample.is_null() && !place.is_empty(), format!("{found} at {place}")),
    }
}
