//! Chooses among the targets of a `br_table`. A few comparisons are quicker than an indirect jump, and predicted better.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, JumpTableData, Value};

use super::translator::Translator;

/// With up to this many stretches of like targets, the index is searched for.
const MAX_SEARCHED_STRETCHES: usize = 5;

/// The indices from `first` up to the next stretch's.
#[derive(Clone, Copy)]
struct Stretch {
    first: u32,
    target: Block,
}

impl Translator<'_> {
    /// The last of `targets` is the default. None has parameters.
    pub(super) fn switch(&mut self, index: Value, targets: &[Block]) {
        let mut stretches: Vec<_> = (0..).zip(targets).map(|(first, &target)| Stretch { first, target }).collect();
        stretches.dedup_by_key(|stretch| stretch.target);
        if stretches.len() <= MAX_SEARCHED_STRETCHES {
            return self.search(index, &stretches);
        }
        let (&default, listed) = targets.split_last().expect("a table has a default label");
        let mut call = |target: &Block| self.builder.func.dfg.block_call(*target, &[]);
        let (default, listed) = (call(&default), listed.iter().map(call).collect::<Vec<_>>());
        let table = self.builder.create_jump_table(JumpTableData::new(default, &listed));
        self.builder.ins().br_table(index, table);
    }

    fn search(&mut self, index: Value, stretches: &[Stretch]) {
        match stretches {
            [only] => _ = self.builder.ins().jump(only.target, &[]),
            [before, middle, after] if before.target == after.target => {
                let past = self.builder.ins().iadd_imm_s(index, -i64::from(middle.first));
                let width = i64::from(after.first - middle.first);
                let is_inside = self.builder.ins().icmp_imm_u(IntCC::UnsignedLessThan, past, width);
                self.builder.ins().brif(is_inside, middle.target, &[], after.target, &[]);
            }
            _ => {
                let (low, high) = stretches.split_at(stretches.len().div_ceil(2));
                let [below, above] = [low, high].map(|half| match half {
                    [only] => only.target,
                    _ => self.builder.create_block(),
                });
                let is_high =
                    self.builder.ins().icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, index, i64::from(high[0].first));
                self.builder.ins().brif(is_high, above, &[], below, &[]);
                for (block, half) in [(below, low), (above, high)].into_iter().filter(|(_, half)| half.len() > 1) {
                    self.continue_in(block);
                    self.search(index, half);
                }
            }
        }
    }
}
