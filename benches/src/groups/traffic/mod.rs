//! Fresh instances under varied traffic: many contracts, chosen by Zipf's law, with calls that differ.

mod calls;
mod node;
mod shapes;

use anyhow::{Result, ensure};
use node::{Node, Round};
use shapes::{FEW, MANY, SHAPES, Shape};
use tierce_benches::measure::geometric_mean;
use tierce_benches::report::{Figure, Table};

const ROUNDS: usize = 5;
/// The cases after those of [`SHAPES`].
const REAL: usize = SHAPES.len();
const SCALING: [usize; 2] = [REAL + 1, REAL + 2];

#[derive(clap::Args, Default)]
pub struct Options {
    /// Only the case with this number, from 0
    #[arg(long)]
    case: Option<usize>,
    #[arg(long, hide = true, num_args = 2)]
    node: Vec<usize>,
}

fn shape_of(case: usize) -> Option<Shape> {
    SHAPES.into_iter().map(Some).chain([None, Some(FEW), Some(MANY)]).nth(case).flatten()
}

/// The median round of each node, by its mean. They take turns.
fn median_rounds<const N: usize>(nodes: &mut [Node; N], threads: usize) -> Result<[Round; N]> {
    let mut rounds = [const { Vec::new() }; N];
    for _ in 0..=ROUNDS {
        nodes
            .iter_mut()
            .zip(&mut rounds)
            .try_for_each(|(node, own)| node.round(threads).map(|round| own.push(round)))?;
    }
    // The first round only warms up.
    Ok(rounds.map(|mut own| *own[1..].select_nth_unstable_by(ROUNDS / 2, |a, b| a.mean_us.total_cmp(&b.mean_us)).1))
}

pub fn run(options: &Options) -> Result<Vec<Figure>> {
    if let [case, contender] = options.node[..] {
        node::serve(shape_of(case), contender)?;
        std::process::exit(0);
    }
    eprintln!("Measuring traffic");
    let columns = ["Tierce, us", "Wasmtime", "p99: Tierce", "Wasmtime", "MiB: Tierce", "Wasmtime"];
    let (mut tables, mut ratios) = (["1 thread", "2 threads"].map(|title| Table::new(title, columns)), Vec::new());
    for case in (0..=REAL).filter(|case| options.case.is_none_or(|only| only == *case)) {
        let mut nodes = [Node::start(case, 0)?, Node::start(case, 1)?, Node::start(case, 2)?];
        for (threads, table) in (1..).zip(&mut tables) {
            let [ours, scanning, clearing] = median_rounds(&mut nodes, threads)?;
            let theirs = if scanning.mean_us < clearing.mean_us { scanning } else { clearing };
            let [ours, theirs] =
                [ours, theirs].map(|it| [it.mean_us, it.p99_us, it.footprint.resident_kib as f64 / 1024.0]);
            let title = shape_of(case).map_or("10 real contracts", |shape| shape.title);
            table.add(title, (0..columns.len()).map(|column| [ours, theirs][column % 2][column / 2]));
            ratios.push([0, 1, 2].map(|figure| ours[figure] / theirs[figure]));
        }
    }
    tables.iter().for_each(|table| print!("{table}"));
    let worst = |figure: usize| ratios.iter().map(|each| each[figure]).fold(0.0, f64::max);
    if options.case.is_some() {
        return Ok(Vec::new());
    }
    Ok(vec![
        ("traffic_worst_vs_wasmtime", worst(0)),
        ("traffic_mean_vs_wasmtime", geometric_mean(ratios.iter().map(|each| each[0]))),
        ("traffic_p99_worst_vs_wasmtime", worst(1)),
        ("traffic_memory_worst_vs_wasmtime", worst(2)),
        ("traffic_5000_vs_500", scaling()?),
    ])
}

fn scaling() -> Result<f64> {
    let mut nodes = [Node::start(SCALING[0], 0)?, Node::start(SCALING[1], 0)?];
    let [few, many] = median_rounds(&mut nodes, 1)?;
    let (settled, last) = (nodes[1].round(1)?.footprint, (0..20).try_fold(many, |_, _| nodes[1].round(1))?.footprint);
    println!("{}: {:.2} us, against {:.2}. {settled:?}, and later {last:?}", MANY.title, many.mean_us, few.mean_us);
    ensure!(last.is_level_with(&settled), "the process keeps growing");
    Ok(many.mean_us / few.mean_us)
}
