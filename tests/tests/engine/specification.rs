//! The specification's own tests.

use tierce::{Engine, Tier};

use crate::rig::config;

on_every_tier!(every_directive_passes);

fn every_directive_passes(tier: Tier) {
    if let Err(error) = tierce_tests::specification::run(&Engine::new(config(tier)).unwrap()) {
        panic!("{error:#}");
    }
}
