//! `tierce layout`.

use serde_json::json;

use crate::desk::Desk;

#[test]
fn each_spelling_of_a_layout_is_explained_alike() {
    let desk = Desk::with(&[]);
    for layout in ["{i8,{i8,strong}}", "a<2>1<1>c8<8>a<2>1<1>c8<1>N", "0x61023101633808610231016338014e"] {
        let fields = desk.fields(&format!("layout explain {layout}"), ["size", "alignment", "program"]);
        assert_eq!(fields, (0, json!([24, 8, ["skip 16, strong"]])));
    }
    let generic = r#"layout explain enum($0|"Pair";1) --argument i8 --define Pair={weak,i32}"#;
    assert_eq!(desk.fields(generic, ["size", "tag_bits"]), (0, json!([13, [96, 97]])));
    desk.assert_bad_input("layout explain {i8,stronk}", "at offset 4");
    desk.assert_bad_input(r#"layout explain "A" --define A={"A"}"#, "contains itself");
}

#[test]
fn declarations_become_the_section_that_the_example_has() {
    let example = include_str!("../../../runtime/examples/finder.wat");
    let declarations: Vec<&str> = example.lines().filter_map(|line| line.strip_prefix("  ;;   ")).collect();
    let desk = Desk::with(&[("good", declarations.join("\n").as_bytes()), ("bad", b"type A = i8\nexport f: i8 i8")]);
    let (_, json) = desk.json("layout section good");
    assert!(example.contains(json["annotation"].as_str().unwrap()), "{json}");
    desk.assert_bad_input("layout section bad", "bad: line 2: expected `->`");
}
