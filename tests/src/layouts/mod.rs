//! Compares a plain walk of a type's structure with its flattened programs and its compiled witnesses, and feeds
//! damaged layouts to the parsers.

mod random;

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use tierce_layout::{
    FIRST_HANDLE, Interface, Kind, Layout, Owner, Shape, Structure, Type, assemble_section, read_handle, write_handle,
};

pub use self::random::{fill, random_type};
use crate::mutation::{Tally, mutate};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Held {
    Handle(Kind, u64),
    Opaque(u16, Vec<u8>),
}

/// Every retain, as 1, and every release, as −1.
#[derive(Debug, Default, PartialEq)]
struct Log(Vec<(Held, i64)>);

impl Owner for Log {
    fn retain(&mut self, kind: Kind, handle: u64) {
        self.0.push((Held::Handle(kind, handle), 1));
    }

    fn release(&mut self, kind: Kind, handle: u64) {
        self.0.push((Held::Handle(kind, handle), -1));
    }

    fn retain_opaque(&mut self, id: u16, value: &[u8]) {
        self.0.push((Held::Opaque(id, value.into()), 1));
    }

    fn release_opaque(&mut self, id: u16, value: &[u8]) {
        self.0.push((Held::Opaque(id, value.into()), -1));
    }
}

/// The reference: lists what a value holds, and says whether it could be passed.
fn walk(shape: &Shape, value: &[u8], held: &mut Vec<Held>) -> bool {
    match &shape.structure {
        Structure::Plain => true,
        Structure::Opaque(id) => {
            held.push(Held::Opaque(*id, value[..shape.size].into()));
            false
        }
        Structure::Handle { kind, may_be_zero } => {
            let handle = read_handle(value, 0);
            held.extend((handle >= FIRST_HANDLE).then_some(Held::Handle(*kind, handle)));
            handle >= FIRST_HANDLE || handle == 0 && *may_be_zero
        }
        Structure::Group(fields) => fields.iter().filter(|(at, field)| !walk(field, &value[*at..], held)).count() == 0,
        Structure::Enum(payloads, cases) => cases
            .get(value)
            .is_some_and(|case| payloads.get(case as usize).is_none_or(|payload| walk(payload, value, held))),
    }
}

/// Runs every witness on two values, which need not be valid.
fn check_witnesses(ty: &Type, first: &[u8], second: &[u8]) -> Result<()> {
    let (mut log, mut value, mut other) = (Log::default(), vec![0xaa; first.len()], vec![0x55; first.len()]);
    ty.initialize_with_copy(&mut other, first, &mut log);
    ty.initialize_with_take(&mut value, &other);
    ensure!(value == first, "initialising gave other bytes");
    ty.assign_with_copy(&mut value, second, &mut log);
    ensure!(value == second, "assigning a copy gave other bytes");
    ty.initialize_with_copy(&mut other, first, &mut log);
    ty.assign_with_take(&mut value, &other, &mut log);
    ensure!(value == first, "assigning gave other bytes");
    ty.destroy(&value, &mut log);

    let mut expected = Log::default();
    for (value, change) in [(first, 1), (second, 1), (first, -1), (first, 1), (second, -1), (first, -1)] {
        let mut held = Vec::new();
        walk(ty.shape(), value, &mut held);
        expected.0.extend(held.into_iter().map(|held| (held, change)));
    }
    ensure!(log == expected, "the witnesses did {log:?}, and the walk {expected:?}");
    let mut counts = HashMap::new();
    for (held, change) in log.0 {
        ensure!(*counts.entry(held).and_modify(|count| *count += change).or_insert(change) >= 0, "released twice");
    }
    ensure!(counts.values().all(|count| *count == 0), "something leaked");
    ensure!(ty.get_tag(first) == ty.shape().cases().and_then(|cases| cases.get(first)), "another tag");
    Ok(())
}

/// Gives the value as it arrives, with the same numbers for its handles.
fn check_passing(ty: &Type, value: &[u8]) -> Result<Option<Vec<u8>>> {
    let (mut copy, mut found, mut held) = (vec![0xaa; value.len()], Vec::new(), Vec::new());
    let (passed, _) = ty.pass(value, &mut copy, |offset, kind, handle| {
        found.push((offset, kind, handle));
        handle >= FIRST_HANDLE
    });
    ensure!(passed.is_ok() == walk(ty.shape(), value, &mut held), "the walk disagrees with {passed:?}");
    if passed.is_err() {
        return Ok(None);
    }
    found.iter().for_each(|(offset, _, handle)| write_handle(&mut copy, *offset, *handle));
    let (found, mut arrived): (Vec<_>, _) =
        (found.into_iter().map(|(_, kind, handle)| Held::Handle(kind, handle)).collect(), Vec::new());
    ensure!(walk(ty.shape(), &copy, &mut arrived) && found == held && arrived == held, "other handles arrived");
    Ok(Some(copy))
}

fn check_round_trips(layout: &Layout) -> Result<()> {
    ensure!(Layout::decode(&layout.encode())? == *layout && layout.to_string().parse::<Layout>()? == *layout);
    Ok(())
}

/// One random type. `accepted` counts the values that could be passed.
pub fn check_type(seed: u64, tally: &mut Tally) -> Result<()> {
    let mut random = Rng::with_seed(seed);
    let (layout, mut types, interpreted) = random_type(&mut random)?;
    let (compiled, shape) = (types.compile(&interpreted)?, interpreted.shape());
    let mut check_value = || {
        let [mut clean, mut padded, mut other] = [0, 0xff, 0x5a].map(|padding| vec![padding; shape.size]);
        fill(shape, &mut clean, &mut random.clone());
        fill(shape, &mut padded, &mut random);
        fill(shape, &mut other, &mut random);
        let mut damaged = clean.clone();
        damaged.iter_mut().for_each(|byte| *byte ^= if random.u8(..6) == 0 { 1 << random.u8(..8) } else { 0 });
        check_passing(&interpreted, &damaged)?;
        let arrived = check_passing(&interpreted, &padded)?;
        let mut held = Vec::new();
        walk(shape, &clean, &mut held);
        let has_opaque = held.iter().any(|held| matches!(held, Held::Opaque(..)));
        ensure!(arrived == (!has_opaque).then_some(clean), "a valid value arrived as {arrived:?}");
        (tally.mutants, tally.accepted) = (tally.mutants + 1, tally.accepted + u64::from(!has_opaque));
        for ty in [&interpreted, &compiled] {
            check_witnesses(ty, &padded, &other).and_then(|()| check_witnesses(ty, &damaged, &padded))?;
        }
        let Some(cases) = shape.cases() else { return Ok(()) };
        for case in [0, cases.payloads - 1, random.u32(..cases.count()), cases.count() - 1] {
            if let Structure::Enum(payloads, _) = &shape.structure {
                payloads.get(case as usize).inspect(|payload| fill(payload, &mut other, &mut random));
            }
            let mut by_code = other.clone();
            interpreted.set_tag(&mut other, case);
            compiled.set_tag(&mut by_code, case);
            ensure!(by_code == other && compiled.get_tag(&other) == Some(case), "case {case} was not set");
        }
        Ok(())
    };
    check_round_trips(&layout).and_then(|()| (0..20).try_for_each(|_| check_value())).context(layout)
}

/// Whatever a parser accepts must survive both encodings, and work on any bytes.
pub fn check_parsers(seed: u64, tally: &mut Tally) -> Result<()> {
    let mut random = Rng::with_seed(seed);
    let (layout, mut types, ty) = random_type(&mut random)?;
    let closed = layout.to_string().replace("$0", "\"First\"").replace("$1", "i8");
    let declarations = format!(
        "type Opaque = c type First = {{N, \"Opaque\"}} type Second = enum(\"First\"; 2) export f: {closed} -> W"
    );
    let (bytecode, text, section) = (layout.encode(), layout.to_string(), assemble_section(&declarations)?);
    let as_text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    for _ in 0..100 {
        let mut accepted = Vec::new();
        let spelled = format!("e<1><{}>{}", bytecode.len(), as_text(bytecode.clone()));
        let texts = [&text, &spelled].map(|text| as_text(mutate(text.as_bytes(), &mut random)).parse());
        for layout in texts.into_iter().chain([Layout::decode(&mutate(&bytecode, &mut random))]).flatten() {
            check_round_trips(&layout)?;
            accepted.extend(types.instantiate(&layout, &[ty.clone(), ty.clone()]));
        }
        let assembled = assemble_section(&as_text(mutate(declarations.as_bytes(), &mut random))).ok();
        let assembled = assembled.map(|section| Interface::decode([(&section[..], 0)])).transpose()?;
        for interface in assembled.into_iter().chain(Interface::decode([(&mutate(&section, &mut random)[..], 0)])) {
            accepted.extend(interface.exports.into_values().map(|entry| entry.argument));
        }
        for ty in &accepted {
            let value: Vec<u8> = (0..ty.shape().size).map(|_| random.u8(..) & random.u8(..) & random.u8(..)).collect();
            check_passing(ty, &value).and_then(|_| check_witnesses(ty, &value, &value))?;
        }
        (tally.mutants, tally.accepted) = (tally.mutants + 5, tally.accepted + accepted.len() as u64);
    }
    Ok(())
}
