//! Rules as files and named sets, and the switches for parts of a feature.

use tierce::{
    Engine, Error, Features, Instrumentation, InvalidKind, InvalidModule, Linker, Module, Rules, Schedule, Tier,
    instrument,
};
use tierce_tests::guest::define_gas;

use crate::rig::{Rig, config, returned};

on_every_tier!(parts_of_features_run_and_can_be_instrumented);

#[test]
fn named_sets_never_change() {
    let pinned = [
        ("default-v1", include_str!("../../fixtures/rules-default-v1.toml"), Rules::default()),
        ("antelope-v1", include_str!("../../fixtures/rules-antelope-v1.toml"), tierce_antelope::rules()),
        ("polkadot-v1", include_str!("../../fixtures/rules-polkadot-v1.toml"), tierce_polkadot::rules()),
        ("cosmwasm-v1", include_str!("../../fixtures/rules-cosmwasm-v1.toml"), Rules::named("cosmwasm-v1").unwrap()),
        ("polkadot-v2", include_str!("../../fixtures/rules-polkadot-v2.toml"), tierce_polkadot::node_rules()),
        (
            "antelope-default-v1",
            include_str!("../../fixtures/rules-antelope-default-v1.toml"),
            tierce_antelope::default_rules(),
        ),
        ("antelope-high-v1", include_str!("../../fixtures/rules-antelope-high-v1.toml"), tierce_antelope::high_rules()),
    ];
    assert_eq!(Rules::NAMES, pinned.each_ref().map(|(name, ..)| *name));
    for (name, text, in_use) in pinned {
        assert_eq!(Rules::named(name).unwrap().to_toml(), text);
        assert_eq!(Rules::from_toml(text).unwrap(), in_use);
        assert_eq!(Rules::from_toml(&format!("base = {name:?}")).unwrap(), in_use);
        assert_eq!(in_use.check(), Ok(()));
    }
    assert_eq!(Rules::named("default"), None);
    assert_eq!(Rules::from_toml("format = 1").ok(), Rules::named("default-v1"));
    assert!(Rules::from_toml("# nothing\n").unwrap_err().to_string().contains("no settings"));
    assert!(Rules::from_toml("format = 1\nmetered =\u{a0}true").unwrap_err().to_string().contains("no-break space"));
}

#[test]
fn a_file_changes_only_what_it_gives_and_is_written_back_whole() {
    let text = "format = 1\nbase = 'antelope-v1'\nmetered = false\nstack_slots = 4_194_304\ncall_depth = 0x10\n\
        [limits]\nlocals = 50_000\n[features]\nbulk-memory-opt = true\nmulti_value = true\nfloats = false\n\
        [schedule]\nbase = 'weighted-v1'\nper_word = 7\n[schedule.operators]\ni32.add = 9\n";
    let mut rules = tierce_antelope::rules();
    (rules.metered, rules.stack_slots, rules.call_depth, rules.limits.locals) = (false, 1 << 22, 16, 50_000);
    (rules.features.bulk_memory_opt, rules.features.multi_value, rules.features.floats) = (true, true, false);
    rules.schedule = Schedule::named("weighted-v1").unwrap();
    rules.schedule.per_word = 7;
    rules.schedule.set_cost("i32.add", 9).unwrap();
    for text in [text.into(), format!("\u{feff}{}", text.replace('\n', "\r\n")), rules.to_toml()] {
        assert_eq!(Rules::from_toml(&text).unwrap(), rules, "{text}");
    }
    let by_name = Rules::from_toml("schedule = 'weighted-v1'").unwrap();
    assert_eq!(Some(by_name.schedule), Schedule::named("weighted-v1"));
}

#[test]
fn every_feature_is_read_under_the_name_that_it_is_shown_by() {
    let mut all = Features::ALL;
    (all.bulk_memory_opt, all.call_indirect_overlong) = (true, true);
    assert_eq!((Features::ALL.names().len(), all.names().len()), (8, 10));
    for name in all.names() {
        let switches: Vec<_> = all.names().iter().map(|other| format!("{other} = {}\n", *other == name)).collect();
        assert_eq!(Rules::from_toml(&format!("[features]\n{}", switches.concat())).unwrap().features.names(), [name]);
    }
}

#[test]
fn a_fault_in_a_file_is_named_with_its_line() {
    let cases = [
        ("added = 1\nformat = 2", 2, "`format` is 2, but this version of Tierce reads only format 1"),
        ("format = '1'", 1, "`format` must be the number 1"),
        (
            "\nbase = 'default'",
            2,
            r#"`base` must be one of ["default-v1", "antelope-v1", "polkadot-v1", "cosmwasm-v1", "polkadot-v2", "antelope-default-v1", "antelope-high-v1"]"#,
        ),
        ("free_locals = -1", 1, "`free_locals` must be a whole number"),
        ("[runs]\npaid = true", 2, r#"unknown key "paid"; the keys are ended_by, paid_at_end"#),
        ("[runs]\nended_by = [1]", 2, "`ended_by` must be a list of operators' names"),
        ("[runs]\nended_by = ['jump']", 2, r#"unknown operator "jump""#),
        ("[runs]\nended_by = ['loop']", 2, "`ended_by` must have `if`"),
        ("\nmeterd = true", 2, r#"unknown key "meterd"; the keys are format, base, metered"#),
        ("metered = 1", 1, "`metered` must be true or false"),
        ("stack_slots = 4194305", 1, "`stack_slots` must be a whole number from 0 to 4194304"),
        ("call_depth = -1", 1, "`call_depth` must be a whole number"),
        ("call_depth = 4294967296", 1, "`call_depth` must be a whole number"),
        ("call_depth = 1\r\ncall_depth = 1", 2, "duplicate key `call_depth`"),
        ("[limits]\n[limits]", 2, "duplicate key `limits`"),
        ("limits = 3", 1, "`limits` must be a table"),
        ("[[features]]", 1, "`features` must be a table"),
        ("\u{feff}[limits]\nlocals = 50001", 2, "`locals` must be a whole number from 0 to 50000"),
        ("[limits]\nlocals = 1.0", 2, "`locals` must be a whole number"),
        ("[limits]\npages = 1", 2, r#"unknown limit "pages"; the limits are module_bytes, types"#),
        ("[features]\nsimd = true", 2, r#"unknown feature "simd"; the features are floats, mutable_globals"#),
        ("[features]\nfloats = 'no'", 2, "`floats` must be true or false"),
        ("[features]\nbulk_memory = true\nbulk-memory = true", 3, "duplicate key `bulk-memory`"),
        ("schedule = 'fast'", 1, r#"one of ["default-v1", "weighted-v1"]"#),
        ("\n[schedule]\nbase = 'fast'", 3, r#"one of ["default-v1", "weighted-v1"]"#),
        ("\n[schedule]\nper_local = 1", 2, "the rate `per_word` is missing"),
        ("[schedule]\nbase = 'default-v1'\n[schedule.operators]\nbr = 0", 4, "`br` costs nothing"),
        (r#""\u001b[2J" = 1"#, 1, r#"unknown key "\u{1b}[2J""#),
        (&"#".repeat((1 << 20) + 1), 1, "a rules file has at most 1048576 bytes"),
        (&format!("{} = 1", "k".repeat(100_000)), 1, "unknown key"),
        (&format!("base = {}", "[".repeat(100_000)), 1, "recurs"),
    ];
    for (text, line, cause) in cases {
        let error = Rules::from_toml(text).unwrap_err();
        let message = error.to_string();
        assert!(message.contains(cause) && message.ends_with(&format!("(at line {line})")), "{cause}: {message}");
        assert!(message.len() < 1000, "{cause}");
        assert_eq!(error.line(), Some(line));
    }
}

#[test]
fn rules_made_in_code_can_be_checked() {
    let mut rules = Rules::default();
    rules.limits.locals = 50_001;
    let error = rules.check().unwrap_err();
    assert_eq!((&*error.to_string(), error.line()), ("the limit `locals` is 50001, but can be at most 50000", None));
}

const COPYING: &[u8] = br#"(module (memory 1) (func (export "f") (result i32)
    (memory.fill (i32.const 0) (i32.const 7) (i32.const 1)) (memory.copy (i32.const 8) (i32.const 0) (i32.const 4))
    (i32.load (i32.const 8))))"#;

/// `f` reaches a function that gives 7, through a `call_indirect` whose table index has these bytes.
fn calling(table: &[u8]) -> Vec<u8> {
    let sections = b"\0asm\x01\0\0\0\x01\x05\x01\x60\0\x01\x7f\x03\x03\x02\0\0\x04\x04\x01\x70\0\x01\
        \x07\x05\x01\x01f\0\x01\x09\x07\x01\0\x41\0\x0b\x01\0";
    let more = table.len() as u8;
    [sections, &[0x0a, 13 + more, 2, 4, 0, 0x41, 7, 0x0b, 6 + more, 0, 0x41, 0, 0x11, 0][..], table, &[0x0b]].concat()
}

fn padded() -> Vec<u8> {
    calling(&[0x80, 0x80, 0x80, 0x80, 0])
}

fn load(features: Features, wasm: &[u8]) -> Result<Module, InvalidModule> {
    let mut config = config(Tier::Interpreter);
    config.rules.features = features;
    Module::new(&Engine::new(config).unwrap(), wasm).map_err(|error| match error {
        Error::Invalid(refusal) => refusal,
        other => panic!("{other}"),
    })
}

fn parts_alone() -> Features {
    let mut features = Features::NONE;
    (features.bulk_memory_opt, features.call_indirect_overlong) = (true, true);
    features
}

#[test]
fn a_part_is_allowed_by_its_own_switch_or_by_its_whole_feature() {
    for (start, bits) in [Features::ALL, Features::NONE].into_iter().flat_map(|start| (0..16).map(move |n| (start, n)))
    {
        let (mut features, [bulk, opt, references, overlong]) = (start, [1, 2, 4, 8].map(|bit| bits & bit != 0));
        (features.bulk_memory, features.reference_types) = (bulk, references);
        // A program that knows nothing of the parts leaves them as they were.
        features.bulk_memory_opt |= opt;
        features.call_indirect_overlong |= overlong;
        let used = |wasm| load(features, wasm).ok().map(|module| module.features_used().names());
        let first =
            |choices: [(bool, &'static str); 2]| choices.iter().find(|(on, _)| *on).map(|(_, name)| vec![*name]);
        let (padded, plain) = (padded(), calling(&[0]));
        assert_eq!(used(COPYING), first([(bulk, "bulk-memory"), (opt, "bulk-memory-opt")]));
        assert_eq!(used(&padded), first([(references, "reference-types"), (overlong, "call-indirect-overlong")]));
        assert_eq!(used(&plain), Some(vec![]));
    }
}

#[test]
fn a_part_allows_nothing_else_of_its_feature() {
    let operands = "(i32.const 0) (i32.const 0) (i32.const 0)";
    let cases = [
        ("bulk-memory", r#"(memory 1) (data "passive")"#),
        ("bulk-memory", "(func) (elem func 0)"),
        ("bulk-memory", &format!(r#"(memory 1) (data (i32.const 0) "") (func (memory.init 0 {operands}))"#)),
        ("bulk-memory", r#"(memory 1) (data (i32.const 0) "") (func (data.drop 0))"#),
        ("bulk-memory", &format!("(table 1 funcref) (func (table.copy {operands}))")),
        ("reference-types", "(table 1 funcref) (table 1 funcref)"),
        ("reference-types", "(table 1 funcref) (func (drop (table.size)))"),
        ("reference-types", "(func (local externref))"),
    ];
    for (feature, fields) in cases {
        let wat = format!("(module {fields})");
        load(Features::ALL, wat.as_bytes()).unwrap();
        let refusal = load(parts_alone(), wat.as_bytes()).unwrap_err().to_string();
        assert!(refusal.starts_with(&format!("unsupported feature: {feature}:")), "{fields}: {refusal}");
        assert!(!refusal.contains("bulk-memory-opt"), "{fields}: {refusal}");
    }
    assert!(load(parts_alone(), &calling(&[1])).unwrap_err().to_string().starts_with("unknown table 1"));
}

#[test]
fn the_refusal_of_a_part_names_its_switch() {
    for (wasm, switch) in
        [(padded(), "call-indirect-overlong"), (calling(&[1]), "reference-types"), (COPYING.into(), "bulk-memory-opt")]
    {
        let refusal = load(Features::NONE, &wasm).unwrap_err();
        assert!(refusal.to_string().contains(switch), "{refusal}");
        assert_eq!(refusal.kind(), InvalidKind::Unsupported);
    }
    assert_eq!(load(Features::NONE, &calling(&[0x80; 6])).unwrap_err().kind(), InvalidKind::Malformed);
}

#[test]
fn a_feature_with_no_switch_is_said_to_be_missing_from_tierce() {
    let cases: [(&str, &[u8]); 11] = [
        ("simd", b"(module (func (drop (v128.const i64x2 0 0))))"),
        ("simd", b"(module (func (local v128)))"),
        ("threads", b"(module (memory 1 1 shared))"),
        ("tail-call", b"(module (func (return_call 0)))"),
        ("multi-memory", b"(module (memory 1) (memory 1))"),
        ("exceptions", b"(module (tag))"),
        ("exceptions", b"(module (func (try_table)))"),
        ("legacy-exceptions", b"(module (func try end))"),
        ("gc", b"(module (type (struct)))"),
        ("memory64", b"(module (memory i64 1))"),
        ("component-model", b"\0asm\x0d\0\x01\0"),
    ];
    for (feature, wasm) in cases {
        let refusal = load(Features::ALL, wasm).unwrap_err().to_string();
        let expected = format!("unsupported feature: {feature}: Tierce does not support it, whatever the rules (");
        assert!(refusal.starts_with(&expected), "{feature}: {refusal}");
    }
    let twice = load(Features::ALL, br#"(module (func (export "component") (export "component")))"#).unwrap_err();
    assert!(twice.to_string().starts_with("duplicate export name"), "{twice}");
}

fn parts_of_features_run_and_can_be_instrumented(tier: Tier) {
    let mut rules = Rules::default();
    rules.features = parts_alone();
    let run = |wasm: &[u8], metered, exports_a_global| {
        let (mut config, mut linker) = (config(tier), Linker::<()>::new());
        config.rules = rules.clone();
        (config.rules.metered, config.rules.features.mutable_globals) = (metered, exports_a_global);
        define_gas(&mut linker);
        Rig::linked(&linker, &Module::new(&Engine::new(config).unwrap(), wasm).unwrap()).cost("f", &[])
    };
    for (wasm, cost) in [(padded(), 3), (COPYING.into(), 12)] {
        assert_eq!(run(&wasm, true, false), (returned([7]), cost));
        let by_call = instrument(&wasm, &rules, Instrumentation::HostCall).unwrap();
        assert_eq!(run(&by_call, false, false), (returned([7]), cost));
        let by_global = instrument(&wasm, &rules, Instrumentation::Global { initial_gas: cost }).unwrap();
        assert_eq!(run(&by_global, false, true), (returned([7]), 0));
    }
}
