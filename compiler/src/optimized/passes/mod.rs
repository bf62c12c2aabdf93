//! Our own rewrites of a function's IR. Each takes linear time, and adds work only where a value is made, which is
//! paid for. Cranelift's mid-end, which moves work to where it is not, stays off.

mod nans;
mod reassociate;
mod widen;

use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Function, Inst, Value};

/// `nan_checks` are the selects that make the results of float arithmetic canonical, in order.
pub(super) fn run(function: &mut Function, nan_checks: &[Inst]) {
    reassociate::run(function);
    let sources = Sources::of(function);
    widen::run(function, &sources);
    nans::run(function, &sources, nan_checks);
}

fn instructions(function: &Function) -> impl Iterator<Item = Inst> {
    function.layout.blocks().flat_map(|block| function.layout.block_insts(block))
}

/// The values that branches pass to each block parameter, as linked lists.
struct Sources {
    /// One more than a position in `links`, or zero at the end.
    first: SecondaryMap<Value, u32>,
    links: Vec<(Value, u32)>,
}

impl Sources {
    fn of(function: &Function) -> Sources {
        let (dfg, mut sources) = (&function.dfg, Sources { first: SecondaryMap::new(), links: Vec::new() });
        for branch in function.layout.blocks().filter_map(|block| function.layout.last_inst(block)) {
            for call in dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
                let arguments = call.args(&dfg.value_lists).filter_map(|argument| argument.as_value());
                for (param, argument) in dfg.block_params(call.block(&dfg.value_lists)).iter().zip(arguments) {
                    sources.links.push((argument, sources.first[*param]));
                    sources.first[*param] = sources.links.len() as u32;
                }
            }
        }
        sources
    }

    fn of_param(&self, param: Value) -> impl Iterator<Item = Value> {
        let link = |next: u32| Some(self.links[next.checked_sub(1)? as usize]);
        std::iter::successors(link(self.first[param]), move |(_, next)| link(*next)).map(|(value, _)| value)
    }
}
