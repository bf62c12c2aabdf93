//! Schedules as TOML.

use tierce::Schedule;

#[test]
fn every_named_schedule_reads_back_with_or_without_quotes() {
    for schedule in Schedule::NAMES.iter().map(|name| Schedule::named(name).unwrap()) {
        for text in [schedule.to_toml(), schedule.to_toml().replace('"', "").replace('\n', "\r\n")] {
            assert_eq!(Schedule::from_toml(&text), Ok(schedule.clone()));
        }
    }
}

#[test]
fn a_base_supplies_what_a_file_leaves_out() {
    let mut expected = Schedule::default();
    expected.per_page = 0x1_0000_0000;
    expected.set_cost("i64.div_u", 1000).unwrap();
    assert_eq!(
        Schedule::from_toml("base = 'default-v1'\nper_page = 0x100000000\n[operators]\ni64.div_u = 1_000"),
        Ok(expected)
    );
}

#[test]
fn a_fault_is_named_with_its_line() {
    let whole = Schedule::default().to_toml();
    let line_of = |text: &str| whole.lines().position(|line| line.starts_with(text)).unwrap() + 1;
    let (add, branch) = ("\"i32.add\" = 1", "\"br_if\" = 1");
    for (from, to, line, cause) in [
        (add, "\"i32.plus\" = 1", line_of(add), "unknown operator \"i32.plus\""),
        (add, "", line_of("[operators]"), "no cost for `i32.add`"),
        (add, "\"i32.add\" = -1", line_of(add), "`i32.add` must be a whole number from 0 to 4294967295"),
        (add, "\"i32.add\" = 1.5", line_of(add), "`i32.add` must be a whole number"),
        (add, "\"i32.add\" = 4294967296", line_of(add), "`i32.add` must be a whole number"),
        (add, "\"i32.add\" 1", line_of(add), "`=`"),
        (branch, "\"br_if\" = 0", line_of(branch), "a loop or a recursion could be free"),
        ("\"call\" = 1", "call = 0", line_of("\"call\""), "a loop or a recursion could be free"),
        ("per_word = 1", "", 1, "the rate `per_word` is missing"),
        ("per_word = 1", "per_byte = 1", 2, "unknown key \"per_byte\""),
        ("per_word = 1", "base = 2", 2, "`base` must be one of"),
    ] {
        let error = Schedule::from_toml(&whole.replace(from, to)).unwrap_err();
        assert!(error.line() == line && error.to_string().contains(cause), "{to}: {error}");
    }
    assert!(Schedule::from_toml(&format!("{whole}i32.add = 2")).unwrap_err().to_string().contains("two costs"));
}

#[test]
fn a_serialised_schedule_must_have_every_cost() {
    let mut json = serde_json::to_value(Schedule::default()).unwrap();
    assert_eq!(serde_json::from_value::<Schedule>(json.clone()).unwrap(), Schedule::default());
    json["operators"].as_array_mut().unwrap().pop();
    assert!(serde_json::from_value::<Schedule>(json).unwrap_err().to_string().contains("a cost for each operator"));
}
