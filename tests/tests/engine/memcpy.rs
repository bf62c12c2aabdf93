//! The engine's own `memcpy`, which optimised code does in line.

use tierce::{Halt, Linker, Tier, TrapKind};

use crate::rig::{End, PAGE, Rig, config, returned};

on_every_tier!(every_size_and_distance_matches_a_model, another_function_of_that_name_is_called);

const SIZES: [u32; 7] = [0, 1, 8, 13, 32, 128, 129];

fn rig(tier: Tier, linker: &Linker<()>) -> Rig {
    let function = |len| {
        format!(
            r#"(func (export "{len}") (param i32 i32) (result i32) (i32.add (call $memcpy (local.get 0) (local.get 1) (i32.const {len})) (i32.const 1)))"#
        )
    };
    let import = r#"(import "env" "memcpy" (func $memcpy (param i32 i32 i32) (result i32)))"#;
    Rig::with(config(tier), linker, &format!("(module {import} (memory 1) {})", SIZES.map(function).concat()))
}

fn every_size_and_distance_matches_a_model(tier: Tier) {
    let mut rig = rig(
        tier,
        Linker::new().memcpy("env", |_, _, _, len| if len == 0 { Ok(6) } else { Err(Halt::stop("overlap")) }),
    );
    let start: Vec<u8> = (0..PAGE).map(|at| (at % 251) as u8).collect();
    for len in SIZES {
        let near = [0, 1, len.saturating_sub(1), len, len + 1]
            .into_iter()
            .flat_map(|gap| [(500, 500 + gap), (500 + gap, 500)]);
        let far = [PAGE - len, PAGE - len + 1, u32::MAX].into_iter().flat_map(|edge| [(edge, 0), (0, edge)]);
        for (to, from) in near.chain(far) {
            let mut expected = start.clone();
            let ended = if len == 0 {
                (returned([7]), 6)
            } else if to.abs_diff(from) < len {
                (End::Stopped("overlap".into()), 4)
            } else if to.max(from) > PAGE - len {
                (End::Trapped(TrapKind::MemoryOutOfBounds), 4)
            } else {
                expected.copy_within(from as usize..(from + len) as usize, to as usize);
                (returned([i64::from(to) + 1]), 6 + u64::from(len.div_ceil(8)))
            };
            rig.memory().write(0, &start).unwrap();
            assert_eq!(rig.cost(&len.to_string(), &[to as i32, from as i32]), ended, "{len} from {from} to {to}");
            assert!(rig.memory().as_bytes() == expected, "{len} from {from} to {to}");
        }
    }
}

fn another_function_of_that_name_is_called(tier: Tier) {
    let mut rig = rig(tier, Linker::new().func_wrap("env", "memcpy", |to: u32, from: u32, len: u32| to + from + len));
    assert_eq!(rig.cost("8", &[100, 200]), (returned([309]), 6));
}
