//! Takes out the jumps that have become needless, and joins neighbouring payments.

use std::collections::HashMap;

use super::effects::Places;
use super::listing::{Kind, Label, Line, Listing};

/// How many jumps in a row are followed, and how many moves a payment passes.
const MAX_STEPS: usize = 16;
const MAX_SHARED_MOVES: usize = 32;

pub(super) fn straighten(listing: &mut Listing<'_>) {
    let onward = first_lines(listing);
    for position in 0..listing.lines.len() {
        let mut kind = listing.lines[position].kind;
        for target in Listing::targets_mut(&mut listing.tables, &mut kind) {
            let further = |label: &Label| match listing.lines[*label as usize].kind {
                Kind::Jump(next) => Some(onward[next as usize]),
                _ => None,
            };
            let chain = std::iter::successors(Some(onward[*target as usize]), further);
            *target = chain.take(MAX_STEPS).last().unwrap_or(*target);
        }
        listing.lines[position].kind = kind;
    }
    share_entries(listing);
    mark_targets(listing);
    let mut is_reached = true;
    for position in 0..listing.lines.len() {
        is_reached |= listing.lines[position].is_target;
        if !is_reached {
            listing.lines[position].remove();
        }
        is_reached &= listing.lines[position].kind.goes_on();
    }
    let onward = first_lines(listing);
    for position in 0..listing.lines.len() {
        tidy(listing, position, &onward);
    }
}

/// For each position, the first line from there on that is not gone.
fn first_lines(listing: &Listing<'_>) -> Vec<Label> {
    let mut onward: Vec<Label> = (0..=listing.lines.len() as Label).collect();
    for position in (0..listing.lines.len()).rev().filter(|at| listing.lines[*at].kind == Kind::Gone) {
        onward[position] = onward[position + 1];
    }
    onward
}

/// Cranelift gives each entry of a table moves of its own. A jump to fewer places is predicted better.
fn share_entries(listing: &mut Listing<'_>) {
    let mut first_with = HashMap::new();
    for entry in listing.tables.iter_mut().flatten() {
        let rest = &listing.lines[*entry as usize..];
        let is_move = |line: &&Line| matches!(line.kind, Kind::Plain | Kind::Gone) && line.cause.is_none();
        let (moves, after) = rest.split_at(rest.iter().take(MAX_SHARED_MOVES).take_while(is_move).count());
        if let Some(Kind::Jump(target)) = after.first().map(|line| line.kind) {
            let moves = moves.iter().filter(|line| line.kind == Kind::Plain).map(|line| line.instruction);
            *entry = *first_with.entry((moves.collect::<Vec<_>>(), target)).or_insert(*entry);
        }
    }
}

fn mark_targets(listing: &mut Listing<'_>) {
    let targets: Vec<Label> = listing.lines.iter().flat_map(|line| listing.targets(&line.kind)).copied().collect();
    listing.lines.iter_mut().for_each(|line| line.is_target = false);
    targets.into_iter().for_each(|target| listing.lines[target as usize].is_target = true);
}

fn tidy(listing: &mut Listing<'_>, position: usize, onward: &[Label]) {
    let lines = &mut listing.lines;
    let after = |position: usize| onward[position + 1] as usize;
    let only_next = |position| lines.get(after(position)).filter(|line| !line.is_target);
    match (lines[position].kind, only_next(position).map(|line| line.kind)) {
        (Kind::Jump(target) | Kind::Branch(target), _) if target as usize == after(position) => {
            lines[position].remove()
        }
        (Kind::Branch(target), Some(Kind::Jump(other))) if target as usize == after(after(position)) => {
            lines[position].instruction.negate_condition_code();
            lines[position].kind = Kind::Branch(other);
            lines[after(position)].remove();
        }
        (Kind::Pay { amount: first, check: false }, Some(Kind::Pay { amount, check })) => {
            if let Some(amount) = amount.checked_add(first) {
                lines[position].remove();
                lines[after(position)].kind = Kind::Pay { amount, check };
            }
        }
        // A check that stands right before a jump can be that jump.
        (Kind::Pay { amount, check: true }, _) => {
            let mut rest = std::iter::successors(Some(position), |at| only_next(*at).map(|_| after(*at))).skip(1);
            let is_passed = |at: usize| {
                let line = &lines[at];
                line.kind == Kind::Plain && line.cause.is_none() && !line.effects.writes.meets(Places::RESERVED)
            };
            let Some(end) = rest.by_ref().take(MAX_STEPS).find(|at| !is_passed(*at)) else { return };
            if let Kind::Jump(target) = lines[end].kind {
                lines[position].remove();
                lines[end].kind = Kind::PayAndJump(amount, target);
            }
        }
        _ => {}
    }
}
