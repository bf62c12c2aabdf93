//! A seeded, quick run of the differential test. `cargo xtask fuzz` runs it for longer.

use tierce::{Engine, Tier};
use tierce_tests::differential::{Arena, Program, Tally, entropy};

#[test]
fn random_programs_do_the_same_on_every_tier_and_on_wasmi() {
    let (arenas, mut tally) = (Arena::all().unwrap(), Tally::default());
    for (seed, arena) in (0..240).zip(arenas.iter().cycle()) {
        let program = Program::from_entropy(&entropy(seed)).unwrap();
        arena.check(&program, &mut tally).unwrap_or_else(|error| panic!("seed {seed}: {error:#}"));
    }
    let Tally { returned, trapped, out_of_fuel, host_calls, confirmed_by_wasmi, instrumented_steps, .. } = tally;
    assert!(
        [returned, trapped, out_of_fuel, host_calls, confirmed_by_wasmi, instrumented_steps]
            .iter()
            .all(|count| *count > 100),
        "{tally:?}"
    );
    assert!(cfg!(tierce_portable) || tally.calls_promoted > 100 && tally.loops_taken_over > 50, "{tally:?}");
}

#[cfg(not(tierce_portable))]
#[test]
fn a_cost_that_is_wrong_in_one_tier_is_caught_and_shrunk() {
    let mut arena = Arena::new(Arena::config(), 10_000).unwrap();
    let mut wrong = Arena::config();
    wrong.rules.schedule.set_cost("i64.xor", 2).unwrap();
    arena.engines = vec![arena.engines[0].clone(), (Tier::Baseline, Engine::new(wrong).unwrap())];
    let check = |entropy: &[u8]| {
        let program = Program::from_entropy(entropy).unwrap();
        arena.check(&program, &mut Tally::default()).err().map(|error| (format!("{error:#}"), program.wasm.len()))
    };
    let (failing, (error, size)) =
        (0..100).map(entropy).find_map(|bytes| Some(bytes.clone()).zip(check(&bytes))).unwrap();
    assert!(error.contains("differs") && error.contains("Baseline"), "{error}");
    assert!(check(&arena.shrink(failing)).unwrap().1 < size);
}
