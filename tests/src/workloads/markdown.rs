//! Parses and reformats a long document with dprint's Markdown plugin, which is written in Rust.

use anyhow::{Result, ensure};

use super::{Guest, Job, inputs};

const PROSE_BYTES: usize = 200_000;
const CONFIG_ID: u32 = 1;
const CHANGED: u32 = 1;

pub(super) fn prepare(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    share(guest, r#"{"plugin":{},"global":{}}"#)?;
    guest.procedure("register_config", [CONFIG_ID])?;
    let untidy = Style { heading: |title| format!("{title}\n---"), bullet: "*  ", strong: "__", emphasis: "*" };
    let tidy = Style { heading: |title| format!("## {title}"), bullet: "- ", strong: "**", emphasis: "_" };
    Ok(Box::new(Formatting { untidy: untidy.document(), tidy: tidy.document() }))
}

/// Fills the buffer from which the plugin's next call takes its text.
fn share(guest: &mut dyn Guest, text: &str) -> Result<()> {
    let buffer = guest.function("clear_shared_bytes", [text.len() as u32])?;
    guest.write(buffer, text.as_bytes())
}

struct Style {
    heading: fn(&str) -> String,
    bullet: &'static str,
    strong: &'static str,
    emphasis: &'static str,
}

impl Style {
    fn document(&self) -> String {
        let prose = inputs::prose(PROSE_BYTES);
        let sentences: Vec<_> = prose.split('.').map(str::trim).filter(|text| text.split(' ').count() > 3).collect();
        let block = |(number, sentence): (usize, &&str)| {
            let words: Vec<_> = sentence.split(' ').collect();
            let (first, second, rest) = (words[0], words[1], words[2..].join(" "));
            match number % 6 {
                0 => (self.heading)(&format!("{first} {second} {number}")),
                1 => format!("{0}{first}{0} {1}{second}{1} {rest}.", self.strong, self.emphasis),
                2 => format!("{0}{first}\n{0}`{second}`\n{0}{rest}", self.bullet),
                3 => format!("[{first} {second}](page-{number}.md) {rest}."),
                4 => format!("> {sentence}."),
                _ => format!("```\n{sentence}\n```"),
            }
        };
        sentences.iter().enumerate().map(block).collect::<Vec<_>>().join("\n\n") + "\n"
    }
}

struct Formatting {
    untidy: String,
    tidy: String,
}

impl Job for Formatting {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        share(guest, "notes.md")?;
        guest.procedure("set_file_path", [])?;
        share(guest, &self.untidy)?;
        let verdict = guest.function("format", [CONFIG_ID])?;
        ensure!(verdict == CHANGED, "format returned {verdict}");
        let length = guest.function("get_formatted_text", [])?;
        let text = guest.function("get_shared_bytes_ptr", [])?;
        guest.read_bytes(text, length)
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        let answer = str::from_utf8(answer)?;
        let difference = answer.lines().zip(self.tidy.lines()).find(|(found, wanted)| found != wanted);
        ensure!(answer == self.tidy, "the first lines that differ are {difference:?}");
        Ok(())
    }
}
