//! What the simulation counts, for tests to read at exit.

use std::collections::BTreeMap;

/// Counters by name, such as `peak_bytes` or `kernel.NAME.instructions`.
#[derive(Default)]
pub struct Report(BTreeMap<String, u64>);

impl Report {
    /// Returns the new total.
    pub fn add(&mut self, name: &str, amount: u64) -> u64 {
        let total = self.0.entry(name.into()).or_default();
        *total += amount;
        *total
    }

    /// Keeps the largest value seen.
    pub fn raise(&mut self, name: &str, value: u64) {
        self.add(name, value.saturating_sub(self.get(name)));
    }

    pub fn get(&self, name: &str) -> u64 {
        self.0.get(name).copied().unwrap_or(0)
    }

    pub fn to_json(&self) -> String {
        let lines: Vec<_> = self.0.iter().map(|(name, n)| format!("  {name:?}: {n}")).collect();
        format!("{{\n{}\n}}\n", lines.join(",\n"))
    }
}
