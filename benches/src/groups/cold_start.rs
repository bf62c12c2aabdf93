//! Counts the runs of a workload that each engine completes, from a module's bytes and an empty cache.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use plotters::prelude::*;
use tierce_benches::report::{Figure, Table};
use tierce_tests::corpus;
use tierce_tests::workloads::{EXECUTION, Workload};

use super::exec::Entrant;
use crate::engines::{Contender, Tierce, Wasmi, Wasmtime};

const WORKLOAD: &str = "sqlite";
const ROUNDS: usize = 5;
const WINDOW: Duration = Duration::from_secs(3);
const MARKS: [Duration; 3] = [Duration::from_millis(250), Duration::from_secs(1), WINDOW];
const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(90, 90, 90)];

/// When each run ended.
type Ends = Vec<Duration>;

pub fn run() -> Result<Vec<Figure>> {
    eprintln!("Measuring cold starts");
    let workload = EXECUTION.iter().find(|workload| workload.name == WORKLOAD).context("no such workload")?;
    let (wasm, mut best) = (corpus::read(workload.module)?, <[(&str, Ends); 4]>::default());
    for index in (0..ROUNDS).flat_map(|_| 0..4) {
        let contender: Box<dyn Contender> = match index {
            0 => Box::new(Tierce::new(None)?),
            1 => Box::new(Wasmtime::with_fuel()?),
            2 => Box::new(Wasmtime::winch_with_fuel()?),
            _ => Box::new(Wasmi::with_fuel()),
        };
        let ends = race(&*contender, workload, &wasm)?;
        if ends.len() >= best[index].1.len() {
            best[index] = (contender.name(), ends);
        }
    }
    let done_by = |mark: Duration| best.each_ref().map(|(_, ends)| ends.partition_point(|end| *end <= mark) as f64);
    let mut table = Table::new(&format!("runs of {WORKLOAD}"), best.iter().map(|(name, _)| *name));
    MARKS.iter().for_each(|mark| table.add(&format!("after {mark:?}"), done_by(*mark).into_iter()));
    print!("{table}");
    draw(&best, &corpus::workspace_root().join("target/cold-start.svg"))?;
    let [ours, peers @ ..] = done_by(WINDOW);
    Ok(vec![("cold_start_vs_best_peer", peers.into_iter().fold(0.0, f64::max) / ours)])
}

fn race(contender: &dyn Contender, workload: &Workload, wasm: &[u8]) -> Result<Ends> {
    let started = Instant::now();
    let (mut entrant, mut ends) = (Entrant::new(contender, workload, wasm)?, Ends::new());
    while started.elapsed() < WINDOW {
        entrant.trial()?;
        ends.extend(Some(started.elapsed()).filter(|end| *end <= WINDOW));
    }
    Ok(ends)
}

fn draw(lines: &[(&str, Ends)], path: &Path) -> Result<()> {
    let most = lines.iter().map(|(_, ends)| ends.len()).fold(1, usize::max);
    let area = SVGBackend::new(path, (720, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(56)
        .build_cartesian_2d(0.0..WINDOW.as_secs_f64(), 0..most)?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .x_labels(7)
        .label_style(("sans-serif", 16))
        .x_desc("seconds from the module's bytes")
        .y_desc(format!("runs of {WORKLOAD} completed"))
        .draw()?;
    for ((name, ends), colour) in lines.iter().zip(COLOURS) {
        let steps = (0..).zip(ends).flat_map(|(done, end)| [(end.as_secs_f64(), done), (end.as_secs_f64(), done + 1)]);
        let (points, style) = ([(0.0, 0)].into_iter().chain(steps), colour.stroke_width(2));
        let sample = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style);
        chart.draw_series(LineSeries::new(points, style))?.label(*name).legend(sample);
    }
    let mut legend = chart.configure_series_labels();
    legend.position(SeriesLabelPosition::UpperLeft).label_font(("sans-serif", 16)).background_style(WHITE).draw()?;
    Ok(area.present()?)
}
