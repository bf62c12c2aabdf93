//! Help and completions, as a pipe gets them.

use std::process::Command;

use crate::desk::Desk;

#[test]
fn the_help_of_every_subcommand_has_an_example_and_no_colour() {
    let desk = Desk::with(&[]);
    let help = |line: &str| String::from_utf8(desk.output(line).stdout).unwrap();
    let overview = help("--help");
    let listed = overview.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names: Vec<_> =
        listed.map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help").collect();
    assert!(names.len() >= 11, "{overview}");
    for name in names {
        let text = help(&format!("{name} --help"));
        assert!(
            text.contains(&format!("tierce {name}")) && text.contains("Example") && !text.contains('\x1b'),
            "{text}"
        );
    }
}

#[test]
fn bash_completes_subcommands_and_tiers() {
    let script = String::from_utf8(Desk::with(&[]).output("completions bash").stdout).unwrap();
    let ask = r#"COMP_WORDS=(tierce pol) COMP_CWORD=1; _tierce tierce pol tierce; echo "${COMPREPLY[@]}"
        COMP_WORDS=(tierce run --tier o) COMP_CWORD=3; _tierce tierce o --tier; echo "${COMPREPLY[@]}""#;
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("ask"), script + ask).unwrap();
    let output = Command::new("bash").arg(folder.path().join("ask")).output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "polkadot\noptimized\n");
}
