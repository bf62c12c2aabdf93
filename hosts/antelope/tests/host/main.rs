//! The host through its public API. The conformance task replays the scenarios that need real contracts.

mod chain;
mod governing;
mod recordings;

use tierce::{CacheDir, Compiler, Config, Engine, Tier};
use tierce_antelope::Name;

const TIERS: &[Tier] = if cfg!(tierce_portable) { &[Tier::Interpreter] } else { Tier::ALL };

fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn engine(tier: Option<Tier>) -> Engine {
    let mut config = Config::default();
    (config.rules, config.tier, config.cache_dir) = (tierce_antelope::high_rules(), tier, CacheDir::None);
    config.compiler = if tier.is_some() { Compiler::InProcess } else { Compiler::None };
    Engine::new(config).unwrap()
}
