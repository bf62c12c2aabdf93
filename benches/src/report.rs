//! Shows results: tables for people, and one flat JSON object for scripts.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;
use std::{fmt, fs, io, iter};

use anyhow::{Context, Result, ensure};

/// A named number that scripts follow, usually our time over a peer's.
pub type Figure = (&'static str, f64);

/// Rows of times, with a column for each contender.
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new<'a>(title: &str, columns: impl IntoIterator<Item = &'a str>) -> Self {
        Self { rows: vec![iter::once(title.to_owned()).chain(columns.into_iter().map(String::from)).collect()] }
    }

    pub fn add_milliseconds(&mut self, label: &str, times: &[Duration]) {
        self.add(label, times.iter().map(|time| time.as_secs_f64() * 1e3));
    }

    /// `times` are each for `count` repetitions.
    pub fn add_microseconds_each(&mut self, label: &str, times: &[Duration], count: u32) {
        self.add(label, times.iter().map(|time| time.as_secs_f64() * 1e6 / f64::from(count)));
    }

    pub fn add(&mut self, label: &str, numbers: impl ExactSizeIterator<Item = f64>) {
        assert_eq!(numbers.len() + 1, self.rows[0].len(), "a row has a number for each column");
        let cells = numbers.map(|number| format!("{number:.2}"));
        self.rows.push(iter::once(label.to_owned()).chain(cells).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let width = |column: usize| self.rows.iter().map(|row| row[column].len()).fold(0, usize::max);
        for row in &self.rows {
            write!(out, "{:<1$}", row[0], width(0))?;
            for (column, cell) in row.iter().enumerate().skip(1) {
                write!(out, "  {cell:>0$}", width(column))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}

/// Adds `figures` to the JSON object at `path`, and keeps those of other groups.
pub fn merge(path: &Path, figures: &[Figure]) -> Result<()> {
    let shown = path.display();
    let mut merged: BTreeMap<String, f64> = match fs::read(path) {
        Ok(json) => serde_json::from_slice(&json)
            .with_context(|| format!("{shown} is not a flat object of numbers; delete it"))?,
        Err(error) if error.kind() == io::ErrorKind::NotFound => BTreeMap::new(),
        Err(error) => return Err(error).with_context(|| format!("cannot read {shown}")),
    };
    for &(name, value) in figures {
        ensure!(value.is_finite(), "{name} came out as {value}");
        merged.insert(name.to_owned(), value);
    }
    fs::write(path, serde_json::to_string_pretty(&merged)? + "\n").with_context(|| format!("cannot write {shown}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_replaces_its_own_figures_and_keeps_the_others() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("bench.json");
        merge(&path, &[("a", 1.0), ("b", 2.0)]).unwrap();
        merge(&path, &[("b", 0.5)]).unwrap();
        assert!(merge(&path, &[("a", f64::NAN)]).is_err());
        assert_eq!(fs::read_to_string(path).unwrap(), "{\n  \"a\": 1.0,\n  \"b\": 0.5\n}\n");
    }
}
