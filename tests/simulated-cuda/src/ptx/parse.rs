//! From the text of a module to its kernels.

use std::sync::Arc;

use super::decode::decode;
use super::operands::{Scope, Type};
use super::{Kernel, Module};
use crate::status::{Result, fault, require};

impl Module {
    pub fn parse(text: &str) -> Result<Self> {
        let mut module = Self { version: 0, target: 0, kernels: vec![] };
        let mut body = String::new();
        for line in text.lines().map(|line| line.split("//").next().unwrap_or(line)) {
            let unknown = || fault!(INVALID_PTX, "unknown directive `{line}`");
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                [".version", version] => {
                    module.version = version.replace('.', "").parse().map_err(|_| unknown())?;
                }
                [".target", target] => {
                    module.target =
                        target.trim_start_matches("sm_").parse().map_err(|_| unknown())?;
                }
                [".address_size", "64"] => {}
                _ => body += line,
            }
            body += "\n";
        }
        require!(module.version > 0 && module.target > 0, INVALID_PTX, "no .version or .target");

        let mut entries = body.split(".visible .entry");
        let mut dynamic_shared = vec![];
        for declaration in statements(entries.next().unwrap_or_default()) {
            match declaration.split_whitespace().collect::<Vec<_>>()[..] {
                [".extern", ".shared", ".align", _, _, name] if name.ends_with("[]") => {
                    dynamic_shared.push(name.trim_end_matches("[]"));
                }
                _ => return Err(fault!(INVALID_PTX, "unknown declaration `{declaration}`")),
            }
        }
        let line_ends: Vec<_> = body.match_indices('\n').map(|(_, end)| end.as_ptr()).collect();
        for entry in entries {
            module.kernels.push(Arc::new(kernel(entry, &dynamic_shared, &line_ends)?));
        }
        Ok(module)
    }
}

/// Splits at semicolons, and drops the braces of nested scopes.
fn statements(text: &str) -> impl Iterator<Item = &str> {
    text.split(';').map(unbraced).filter(|statement| !statement.is_empty())
}

fn unbraced(text: &str) -> &str {
    text.trim_start_matches(|c: char| c.is_whitespace() || c == '{' || c == '}')
}

fn kernel<'a>(
    text: &'a str,
    dynamic_shared: &[&'a str],
    line_ends: &[*const u8],
) -> Result<Kernel> {
    let parts = text.split_once('(').and_then(|(name, rest)| Some((name, rest.split_once(')')?)));
    let (name, (parameters, body)) = parts.ok_or_else(|| fault!(INVALID_PTX, "a cut entry"))?;
    let name = name.trim();
    let unknown = |text: &str| fault!(INVALID_PTX, "{name}: cannot execute `{}`", text.trim());

    let mut scope = Scope::new();
    let (mut parameter_bytes, mut shared_bytes, mut local_bytes) = (0, 0, 0);
    let mut places = vec![];
    for parameter in parameters.split(',').filter(|text| !text.trim().is_empty()) {
        let start = variable(parameter, &mut parameter_bytes, &mut scope);
        places.push(start.ok_or_else(|| unknown(parameter))?..parameter_bytes);
    }
    require!(parameter_bytes <= 4096, INVALID_PTX, "{name} has over 4096 bytes of parameters");

    let mut instructions = vec![];
    for mut statement in statements(body) {
        while let Some((label, rest)) = statement.split_once(':') {
            scope.labels.insert(label.trim(), instructions.len());
            statement = unbraced(rest);
        }
        let understood = match statement.split_whitespace().next() {
            Some(".reg") => registers(statement, &mut scope),
            Some(".shared") => variable(statement, &mut shared_bytes, &mut scope).map(drop),
            Some(".local") => variable(statement, &mut local_bytes, &mut scope).map(drop),
            Some(".pragma") | None => Some(()),
            Some(_) => {
                instructions.push(statement);
                Some(())
            }
        };
        understood.ok_or_else(|| unknown(statement))?;
    }
    shared_bytes = shared_bytes.next_multiple_of(16);
    scope.variables.extend(dynamic_shared.iter().map(|&name| (name, shared_bytes as u64)));

    let code =
        instructions.iter().map(|text| decode(text, &mut scope).ok_or_else(|| unknown(text)));
    let code = code.collect::<Result<_>>()?;
    let line = |text: &&str| 1 + line_ends.partition_point(|&end| end < text.as_ptr());
    let lines = instructions.iter().map(line).collect();
    let (name, registers) = (name.into(), scope.initial);
    Ok(Kernel { name, parameters: places, code, lines, registers, shared_bytes, local_bytes })
}

/// Places a declaration such as `.param .align 4 .b8 name[12]` after `used` bytes.
fn variable<'a>(text: &'a str, used: &mut usize, scope: &mut Scope<'a>) -> Option<usize> {
    let words: Vec<_> = text.split_whitespace().collect();
    let (last, qualifiers) = words.split_last()?;
    let size = qualifiers.iter().find_map(|word| Type::parse(word.strip_prefix('.')?))?.bytes();
    // An `.align` after `.ptr` describes what is pointed at.
    let alignment =
        if qualifiers.get(1) == Some(&".align") { words[2].parse().ok()? } else { size };
    let (name, count) = last.trim_end_matches(']').split_once('[').unwrap_or((last, "1"));
    let start = used.next_multiple_of(alignment);
    *used = start + size * count.parse::<usize>().ok()?;
    scope.variables.insert(name, start as u64);
    Some(start)
}

/// Declares `.reg .b32 %r<9>` or `.reg .b32 a, b`.
fn registers<'a>(text: &'a str, scope: &mut Scope<'a>) -> Option<()> {
    let mut words = text.split([' ', '\t', ',']).filter(|word| !word.is_empty()).skip(1);
    let bits = Type::parse(words.next()?.strip_prefix('.')?)?.bits;
    for word in words {
        match word.trim_end_matches('>').split_once('<') {
            Some((stem, count)) => {
                (0..count.parse::<u32>().ok()?)
                    .for_each(|n| scope.declare(format!("{stem}{n}"), bits));
            }
            None => scope.declare(word.into(), bits),
        }
    }
    Some(())
}
