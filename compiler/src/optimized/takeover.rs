//! Code that begins at the head of a loop, with the locals of a baseline frame, and runs the rest of the function.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Block, InstBuilder, Signature};

use super::translator::Translator;
use crate::baseline::Handover;
use crate::ledger::Payment;

pub(super) struct Takeover {
    /// Of the loop, among the body's operators.
    pub position: usize,
    pub handover: Handover,
}

impl Takeover {
    /// `own` is the function's.
    pub fn signature(&self, mut own: Signature) -> Signature {
        own.params.truncate(2);
        own.params.extend(std::iter::repeat_n(AbiParam::new(I64), self.handover.arguments));
        own
    }
}

impl Translator<'_> {
    /// The function's own start is then translated as code that nothing leads to.
    pub(super) fn enter_at_loop(&mut self, takeover: &Takeover) {
        let entry = self.builder.current_block().expect("the entry block is open");
        for (local, argument) in takeover.handover.locals.iter().enumerate() {
            let value = self.typed(self.builder.block_params(entry)[2 + argument], self.body.locals[local]);
            self.builder.def_var(self.locals[local], value);
        }
        self.load_memory_base();
        let (landing, nowhere) = (self.builder.create_block(), self.builder.create_block());
        self.builder.ins().jump(landing, &[]);
        self.landing = Some(landing);
        self.continue_in(nowhere);
        self.begin_body(self.func, &[]);
    }

    /// Leads the entry to `head`, whose loop is about to begin. The baseline has paid all that it owed.
    pub(super) fn land_at(&mut self, head: Block) {
        if let Some(landing) = self.landing.take_if(|_| self.operands.is_empty()) {
            self.continue_in(landing);
            self.pay(Payment { amount: -self.ledger.debt.cast_signed(), check: false });
            self.builder.ins().jump(head, &[]);
        }
    }
}
