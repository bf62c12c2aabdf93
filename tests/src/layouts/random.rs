//! Random layouts, and random values of them.

use fastrand::Rng;
use tierce_layout::{FIRST_HANDLE, Form, Kind, Layout, Shape, Structure, Type, Types, write_handle};

const NAMES: [&str; 3] = ["Opaque", "First", "Second"];

/// It uses the first `names` of [`NAMES`], and that many generic arguments.
fn layout(random: &mut Rng, depth: u32, names: usize, arguments: u32) -> Layout {
    let part = |random: &mut Rng| layout(random, depth - 1, names, arguments);
    Layout::from(match random.u8(..if depth == 0 { 16 } else { 34 }) {
        0 => Form::Function,
        1 if names > 0 => Form::Resilient(NAMES[random.usize(..names)].into()),
        2 if arguments > 0 => Form::Archetype(random.u32(..arguments)),
        1..9 => Form::Plain(1 << random.u8(..4)),
        9..13 => Form::Handle(Kind::Strong),
        13..16 => Form::Handle(Kind::ALL[random.usize(..Kind::ALL.len())]),
        16..26 => {
            Form::Group((0..random.usize(..6)).map(|_| (1 << random.u8(..9).saturating_sub(5), part(random))).collect())
        }
        _ => {
            let empty_cases = [0, 1, 1, 1, 2, 3, 255, 300, 4096, 70_000][random.usize(..10)];
            Form::Enum { payloads: (0..random.usize(..6).max(1)).map(|_| part(random)).collect(), empty_cases }
        }
    })
}

/// A layout, the names that it may use, and its type under random generic arguments.
pub fn random_type(random: &mut Rng) -> anyhow::Result<(Layout, Types, Type)> {
    let mut types = Types::default();
    types.define_opaque(NAMES[0], 7, random.u16(..20), 1 << random.u8(..4))?;
    for (known, name) in NAMES.iter().enumerate().skip(1) {
        types.define(name, layout(random, 2, known, 0))?;
    }
    let mut argument = || types.instantiate(&layout(random, 2, NAMES.len(), 0), &[]);
    let (arguments, depth) = ([argument()?, argument()?], random.u32(1..5));
    let layout = layout(random, depth, NAMES.len(), 2);
    let ty = types.instantiate(&layout, &arguments)?;
    Ok((layout, types, ty))
}

/// Writes a valid value, and leaves the padding as it is, but for that which an empty case clears.
pub fn fill(shape: &Shape, value: &mut [u8], random: &mut Rng) {
    let value = &mut value[..shape.size];
    match &shape.structure {
        Structure::Plain | Structure::Opaque(_) => random.fill(value),
        Structure::Handle { may_be_zero, .. } => {
            let handle =
                if *may_be_zero && random.bool() { 0 } else { (FIRST_HANDLE + random.u64(..8)) << random.u8(..43) };
            write_handle(value, 0, handle);
        }
        Structure::Group(fields) => {
            fields.iter().for_each(|(offset, field)| fill(field, &mut value[*offset..], random))
        }
        Structure::Enum(payloads, cases) => {
            let case = [random.u32(..cases.count()), cases.count() - 1].get(random.usize(..6)).copied();
            let case = case.unwrap_or(random.u32(..cases.payloads));
            payloads.get(case as usize).inspect(|payload| fill(payload, value, random));
            cases.set(value, case);
        }
    }
}
