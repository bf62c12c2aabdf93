//! Finds what is still needed at each line. A move to a place that is not goes, and so does one that has a single use.

use iced_x86::{Mnemonic, OpKind};

use super::effects::Places;
use super::listing::{Kind, Line, Listing};
use super::merge;

/// Each pass carries what is needed round one more loop. After so many, all counts as needed at a loop's head.
const MAX_PASSES: usize = 6;
/// A reload is merged only this near a branch or a call. In a hash's long chains, a load of its own was measured to be quicker.
const MAX_BRANCHY_LINES: usize = 48;

pub(super) fn remove(listing: &mut Listing<'_>) {
    let mut at_label = vec![Places::NONE; listing.lines.len()];
    let has_loops = listing.lines.iter().any(|line| line.is_loop_head);
    if has_loops && (0..MAX_PASSES).all(|_| pass(listing, &mut at_label, false)) {
        at_label.fill(Places::ALL);
    }
    pass(listing, &mut at_label, true);
}

/// Says whether more has turned out to be needed at the head of a loop.
fn pass(listing: &mut Listing<'_>, at_label: &mut [Places], edits: bool) -> bool {
    let (mut needed, mut has_changed, mut next_branch) = (Places::NONE, false, 0usize);
    for position in (0..listing.lines.len()).rev() {
        let kind = listing.lines[position].kind;
        if !matches!(kind, Kind::Plain | Kind::Gone) {
            next_branch = position;
            let falling = if kind.goes_on() { needed } else { Places::NONE };
            needed = listing.targets(&kind).iter().fold(falling, |all, target| all | at_label[*target as usize]);
        }
        if !is_dead(&listing.lines[position], needed) {
            if edits && kind == Kind::Plain {
                merge::absorb_moves(
                    listing,
                    position,
                    needed,
                    next_branch.saturating_sub(position) < MAX_BRANCHY_LINES,
                );
            }
            needed = listing.lines[position].effects.needed_before(needed);
        } else if edits {
            listing.lines[position].remove();
        }
        if listing.lines[position].is_target {
            has_changed |= listing.lines[position].is_loop_head && at_label[position] != needed;
            at_label[position] = needed;
        }
    }
    has_changed
}

fn is_dead(line: &Line, needed: Places) -> bool {
    use Mnemonic::*;
    let (instruction, writes) = (&line.instruction, line.effects.writes);
    !writes.meets(needed | Places::RESERVED)
        && line.kind == Kind::Plain
        && line.cause.is_none()
        && if instruction.op0_kind() == OpKind::Register {
            instruction.op0_register().is_gpr() && matches!(instruction.mnemonic(), Mov | Lea | Add | Sub | Xor)
        } else {
            line.as_move().is_some()
        }
}
