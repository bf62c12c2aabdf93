//! Takes figures from a program that does its own measuring.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::report::Figure;

/// The program prints a table, an empty line, and then `name = ratio` for each figure. This shows the table.
pub fn figures(program: &mut Command, names: &[&'static str]) -> Result<Vec<Figure>> {
    let output = program.stderr(Stdio::inherit()).output().with_context(|| format!("cannot start {program:?}"))?;
    ensure!(output.status.success(), "{program:?} ended with {}", output.status);
    let printed = String::from_utf8(output.stdout)?;
    let (table, ratios) = printed.split_once("\n\n").context("the program printed no table")?;
    println!("{table}");
    let figure = |name: &&'static str| {
        let ratio = ratios.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(" = "));
        Ok((*name, ratio.with_context(|| format!("the program gave no {name}"))?.parse()?))
    };
    names.iter().map(figure).collect()
}
