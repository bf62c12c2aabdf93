//! The recordings of Leap that need only our own contracts.

use tierce::Tier;
use tierce_antelope::Error;
use tierce_antelope::scenario::{Replay, Scenario};

use crate::{TIERS, engine};

fn read(file: &str) -> String {
    std::fs::read_to_string(format!("{}/scenarios/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn replay(text: &str, tier: Option<Tier>) -> Result<Replay, Error> {
    let scenario = Scenario::from_json(text).unwrap();
    let mut chain = scenario.chain(&engine(tier))?;
    scenario.contracts().try_for_each(|(account, file)| chain.set_code(account, read(file).as_bytes()).map(drop))?;
    scenario.replay(&mut chain, |_| {})
}

macro_rules! recordings {
    ($($title:ident: $steps:literal,)*) => {$(
        #[test]
        fn $title() {
            let text = read(concat!(stringify!($title), ".json"));
            let fuel_on = |tier: &Tier| {
                let replay = replay(&text, Some(*tier)).unwrap();
                assert_eq!((replay.mismatches, replay.receipts.len()), (vec![], $steps), "{tier:?}");
                replay.receipts.iter().map(|receipt| receipt.fuel_used).collect::<Vec<_>>()
            };
            let fuel: Vec<_> = TIERS.iter().map(fuel_on).collect();
            assert!(fuel.iter().all(|each| *each == fuel[0]));
        }
    )*};
}

recordings! {
    probe: 127,
    edges: 66,
    recovery: 50,
    natives: 229,
    imports: 562,
    privileged: 132,
    crypto: 138,
    deployment: 126,
}

#[test]
fn each_part_of_a_recording_is_compared() {
    let text = read("imports.json");
    for (from, to, subject) in [
        (r#""return_values":["""#, r#""return_values":["00""#, "return values of eosio::newaccount"),
        (r#"{"alice":2724}"#, r#"{"alice":2725}"#, "RAM of eosio::newaccount"),
        (r#""alice":{"ram_usage":"#, r#""alice":{"ram_usage":1"#, "resources of alice"),
        (r#"1d1e1f20"}"#, r#"1d1e1f21"}"#, "idx256 entry"),
        (r#""header":"#, r#""promote":["pending"],"header":"#, "schedule of eosio::newaccount"),
    ] {
        let mismatches = replay(&text.replacen(from, to, 1), None).unwrap().mismatches;
        assert!(matches!(&mismatches[..], [only] if only.subject.starts_with(subject)), "{subject}: {mismatches:?}");
    }
}

#[test]
fn the_second_format_refuses_what_it_does_not_know() {
    let text = read("crypto.json");
    for (from, to, expected) in [
        (r#""format": 2"#, r#""format": 3"#, "`format`: this version reads 1 and 2"),
        (r#""idx128""#, r#""idx182""#, r#"unknown field "idx182""#),
        (r#""keys""#, r#""key""#, r#"`steps[0]`: unknown field "key""#),
        (r#""delay_sec""#, r#""delay""#, "`steps[0].header.delay`: unknown field"),
        (r#""actions""#, r#""account":"eosio","actions""#, "`steps[0]`: a step has one of"),
        (r#""data_hex":"#, r#""data_parts":[],"data_hex":"#, "either `data_hex` or `data_parts`"),
        (r#""repeat":"#, r#""repeat":99999999"#, "an action's data is more than"),
    ] {
        let error = Scenario::from_json(&text.replacen(from, to, 1)).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    assert!(matches!(replay(&read("governance.json"), None), Err(Error::NoFile(file)) if file == "eosio.token.wasm"));
}

#[test]
fn in_the_first_format_a_step_with_no_claim_may_write() {
    let text = r#"{"accounts": ["first"], "contracts": {"first": "edges.wat"}, "key": "note",
        "steps": [{"time_us": 0, "account": "first", "name": "write", "authorization": [], "data_hex": "", "why": 1, "header": "first",
            "expect": {"ok": true, "receivers": [["first", "first", "write"]]}}],
        "tables": [{"code": "first", "scope": "............1", "table": "............1",
            "rows": [{"primary": 77, "payer": "first", "value_hex": "00000000"}]}]}"#;
    assert_eq!(replay(text, None).unwrap().mismatches, []);
}
