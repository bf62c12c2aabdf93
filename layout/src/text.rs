//! The readable form of a layout: `{i8, enum(strong | "Name" | $0; 2), i16@8}`.

use std::fmt;
use std::str::FromStr;

use crate::bytecode::scalar;
use crate::error::Error;
use crate::kind::Kind;
use crate::layout::{Form, Layout, checked_name};

pub(crate) const MAX_TEXT_BYTES: usize = 1 << 20;

pub(crate) struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Result<Parser<'a>, Error> {
        Error::check_size(text.len(), MAX_TEXT_BYTES, "bytes of text", 0)?;
        let mut parser = Parser { text, rest: text };
        parser.advance(0);
        Ok(parser)
    }

    pub fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    pub fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    /// Takes `len` bytes, and the space and comments after them.
    fn advance(&mut self, len: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.trim_start_matches(|c| c != '\n' && c != '\r').trim_start();
        }
        taken
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.starts_with(token) && !self.advance(token.len()).is_empty()
    }

    pub fn expect(&mut self, token: &str) -> Result<(), Error> {
        if self.eat(token) { Ok(()) } else { Err(Error::malformed(format!("expected `{token}`"), self.offset())) }
    }

    pub fn word(&mut self) -> &'a str {
        self.advance(self.rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(self.rest.len()))
    }

    fn number(&mut self) -> Result<u32, Error> {
        let offset = self.offset();
        self.word().parse().map_err(|_| Error::malformed("expected a number of at most 32 bits", offset))
    }

    /// A word, or anything in quotation marks.
    pub fn name(&mut self) -> Result<String, Error> {
        let offset = self.offset();
        let Some(quoted) = self.rest.strip_prefix('"') else { return checked_name(self.word().as_bytes(), offset) };
        let (name, _) = quoted.split_once('"').ok_or_else(|| Error::malformed("the name is not closed", offset))?;
        self.advance(name.len() + 2);
        checked_name(name.as_bytes(), offset)
    }

    pub fn layout(&mut self, depth: u32) -> Result<Layout, Error> {
        let offset = self.offset();
        Error::check_depth(depth, offset)?;
        let form = if self.eat("{") {
            self.group(depth + 1)?
        } else if self.eat("$") {
            Form::Archetype(self.number()?)
        } else if self.rest.starts_with('"') {
            Form::Resilient(self.name()?)
        } else {
            match self.word() {
                "enum" => self.enumeration(depth + 1)?,
                word => scalar_named(word).ok_or_else(|| Error::malformed(EXPECTED_LAYOUT, offset))?,
            }
        };
        Ok(Layout { form, offset })
    }

    fn group(&mut self, depth: u32) -> Result<Form, Error> {
        let mut fields = Vec::new();
        while !self.eat("}") {
            let (field, offset) = (self.layout(depth)?, self.offset());
            match if self.eat("@") { self.number()? } else { field.least_alignment().into() } {
                alignment @ (1 | 2 | 4 | 8) => fields.push((alignment as u8, field)),
                _ => return Err(Error::malformed("an alignment must be 1, 2, 4 or 8", offset)),
            }
            if !self.eat(",") {
                self.expect("}")?;
                break;
            }
        }
        Ok(Form::Group(fields))
    }

    fn enumeration(&mut self, depth: u32) -> Result<Form, Error> {
        self.expect("(")?;
        let mut payloads = vec![self.layout(depth)?];
        while self.eat("|") {
            payloads.push(self.layout(depth)?);
        }
        let empty_cases = if self.eat(";") { self.number()? } else { 0 };
        self.expect(")").map(|()| Form::Enum { payloads, empty_cases })
    }
}

const EXPECTED_LAYOUT: &str = "expected a layout, such as i32, strong, {…}, enum(…), $0 or a name in quotation marks";

fn scalar_named(word: &str) -> Option<Form> {
    match (word, word.as_bytes()) {
        ("i8", _) => Some(Form::Plain(1)),
        ("i16", _) => Some(Form::Plain(2)),
        ("i32", _) => Some(Form::Plain(4)),
        ("i64", _) => Some(Form::Plain(8)),
        ("function", _) => Some(Form::Function),
        (_, [letter]) => scalar(*letter),
        _ => Kind::ALL.into_iter().find(|kind| kind.name() == word).map(Form::Handle),
    }
}

/// Reads the readable form, or bytecode that is spelled out with its numbers in brackets: `e<3><1>N`.
impl FromStr for Layout {
    type Err = Error;

    fn from_str(text: &str) -> Result<Layout, Error> {
        let mut parser = Parser::new(text)?;
        if parser.rest.get(1..).is_some_and(|rest| rest.trim_start().starts_with('<')) && !parser.rest.starts_with('"')
        {
            return Layout::decode_spelled(parser.rest);
        }
        let layout = parser.layout(1)?;
        if !parser.is_at_end() {
            return Err(Error::malformed("text is left after the layout", parser.offset()));
        }
        Ok(layout)
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.form {
            Form::Plain(bytes) => write!(f, "i{}", 8 * bytes),
            Form::Handle(kind) => f.write_str(kind.name()),
            Form::Function => f.write_str("function"),
            Form::Group(fields) => {
                let show = |(alignment, field): &(u8, Layout)| match *alignment == field.least_alignment() {
                    true => field.to_string(),
                    false => format!("{field}@{alignment}"),
                };
                write!(f, "{{{}}}", fields.iter().map(show).collect::<Vec<_>>().join(", "))
            }
            Form::Enum { payloads, empty_cases } => {
                let payloads: Vec<String> = payloads.iter().map(Layout::to_string).collect();
                write!(f, "enum({}; {empty_cases})", payloads.join(" | "))
            }
            Form::Archetype(index) => write!(f, "${index}"),
            Form::Resilient(name) => write!(f, "\"{name}\""),
        }
    }
}
