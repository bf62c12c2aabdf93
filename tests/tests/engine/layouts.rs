//! Seeded, quick runs of the layout fuzzers. `cargo xtask fuzz` runs them for longer.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tierce_layout::{Kind, Owner, Types};
use tierce_tests::layouts::{check_parsers, check_type};
use tierce_tests::mutation::Tally;

#[test]
fn the_walk_the_program_and_compiled_witnesses_agree_and_counts_return_to_zero() {
    let mut tally = Tally::default();
    (0..400).for_each(|seed| check_type(seed, &mut tally).unwrap_or_else(|error| panic!("seed {seed}: {error:#}")));
    assert!(tally.accepted > 5000, "{tally:?}");
}

#[test]
fn damaged_layouts_are_refused_or_work() {
    let mut tally = Tally::default();
    (0..60).for_each(|seed| check_parsers(seed, &mut tally).unwrap_or_else(|error| panic!("seed {seed}: {error:#}")));
    assert!(tally.accepted > 500, "{tally:?}");
}

#[test]
fn compiled_witnesses_pass_a_panic_on_and_refuse_a_value_of_another_size() {
    struct Panicking;
    impl Owner for Panicking {
        fn retain(&mut self, _: Kind, _: u64) {}
        fn release(&mut self, _: Kind, handle: u64) {
            panic!("{handle}");
        }
        fn retain_opaque(&mut self, _: u16, _: &[u8]) {}
        fn release_opaque(&mut self, _: u16, _: &[u8]) {}
    }
    let mut types = Types::default();
    let ty = types.instantiate(&"strong".parse().unwrap(), &[]).unwrap();
    let compiled = types.compile(&ty).unwrap();
    drop(types);
    let panic = catch_unwind(AssertUnwindSafe(|| compiled.destroy(&5000u64.to_le_bytes(), &mut Panicking)));
    assert_eq!(panic.unwrap_err().downcast_ref::<String>().unwrap(), "5000");
    assert!(catch_unwind(AssertUnwindSafe(|| compiled.initialize_with_take(&mut [0; 7], &[0; 8]))).is_err());
}
