//! The binary form of a layout.

use crate::MAX_BYTECODE_BYTES;
use crate::error::Error;
use crate::kind::Kind;
use crate::layout::{Form, Layout, checked_name};

/// Four bytes of a number follow, the highest first.
const LONG_NUMBER: u8 = 0xff;
const PLAIN_LETTERS: [u8; 4] = *b"cslL";

/// Reads one stretch of bytecode, and knows where that lies in the whole.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    rest: &'a [u8],
    pub offset: usize,
    /// Whether every number has four bytes, in place of the compact form.
    is_wide: bool,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], offset: usize) -> Reader<'a> {
        Reader { rest: bytes, offset, is_wide: false }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    fn take(&mut self, len: u32) -> Result<Reader<'a>, Error> {
        let cut = || Error::malformed("the layout ends too early", self.offset + self.rest.len());
        let (taken, rest) = self.rest.split_at_checked(len as usize).ok_or_else(cut)?;
        let taken = Reader { rest: taken, ..*self };
        (self.rest, self.offset) = (rest, self.offset + len as usize);
        Ok(taken)
    }

    pub fn byte(&mut self) -> Result<u8, Error> {
        Ok(self.take(1)?.rest[0])
    }

    fn number(&mut self) -> Result<u32, Error> {
        match if self.is_wide { LONG_NUMBER } else { self.byte()? } {
            LONG_NUMBER => Ok(self.take(4)?.rest.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))),
            short => Ok(short.into()),
        }
    }

    /// A length, and that many bytes.
    pub fn sized(&mut self) -> Result<Reader<'a>, Error> {
        let len = self.number()?;
        self.take(len)
    }

    pub fn name(&mut self) -> Result<String, Error> {
        let name = self.sized()?;
        checked_name(name.rest, name.offset)
    }

    /// The one layout that fills this stretch.
    pub fn layout(mut self, depth: u32) -> Result<Layout, Error> {
        let offset = self.offset;
        Error::check_size(self.rest.len(), MAX_BYTECODE_BYTES, "bytes of bytecode", offset)?;
        Error::check_depth(depth, offset)?;
        let form = match self.byte()? {
            b'a' => Form::Group((0..self.number()?).map(|_| self.field(depth + 1)).collect::<Result<_, _>>()?),
            b'e' => Form::Enum { empty_cases: self.number()?, payloads: vec![self.sized()?.layout(depth + 1)?] },
            b'E' => Form::Enum { empty_cases: self.number()?, payloads: self.payloads(depth + 1)? },
            b'A' => Form::Archetype(self.number()?),
            b'R' => Form::Resilient(self.name()?),
            letter => scalar(letter).ok_or_else(|| {
                Error::malformed(format!("no layout begins with '{}'", letter.escape_ascii()), offset)
            })?,
        };
        if !self.is_empty() {
            return Err(Error::malformed("bytes are left after the layout", self.offset));
        }
        Ok(Layout { form, offset })
    }

    fn field(&mut self, depth: u32) -> Result<(u8, Layout), Error> {
        match self.byte()? {
            digit @ (b'1' | b'2' | b'4' | b'8') => Ok((digit - b'0', self.sized()?.layout(depth)?)),
            _ => Err(Error::malformed("an alignment must be the digit 1, 2, 4 or 8", self.offset - 1)),
        }
    }

    fn payloads(&mut self, depth: u32) -> Result<Vec<Layout>, Error> {
        let (offset, count) = (self.offset, self.number()?);
        if count < 2 {
            return Err(Error::malformed("a multi-payload enum needs two payloads or more", offset));
        }
        let lengths: Vec<u32> = (0..count).map(|_| self.number()).collect::<Result<_, _>>()?;
        lengths.into_iter().map(|len| self.take(len)?.layout(depth)).collect()
    }
}

pub(crate) fn scalar(letter: u8) -> Option<Form> {
    let plain = PLAIN_LETTERS.iter().position(|plain| *plain == letter).map(|power| Form::Plain(1 << power));
    let handle = Kind::ALL.into_iter().find(|kind| *kind as u8 == letter).map(Form::Handle);
    plain.or(handle).or((letter == b'f').then_some(Form::Function))
}

fn put_number(out: &mut Vec<u8>, number: u32) {
    match u8::try_from(number) {
        Ok(short) if short != LONG_NUMBER => out.push(short),
        _ => out.extend([LONG_NUMBER].into_iter().chain(number.to_be_bytes())),
    }
}

pub(crate) fn put_sized(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as u32);
    out.extend(bytes);
}

impl Layout {
    pub fn decode(bytecode: &[u8]) -> Result<Layout, Error> {
        Reader::new(bytecode, 0).layout(1)
    }

    /// Reads bytecode that is spelled out, with its numbers in brackets: `e<3><1>N`. If they are written with eight
    /// hexadecimal digits, each stands for four bytes.
    pub(crate) fn decode_spelled(text: &str) -> Result<Layout, Error> {
        let (mut bytes, mut rest, mut is_wide) = (Vec::new(), text, false);
        while let Some((letters, after)) = rest.split_once('<') {
            let bad = || Error::malformed("expected a number between < and >", text.len() - after.len());
            let (digits, after) = after.split_once('>').ok_or_else(bad)?;
            let number = digits.strip_prefix("0x").map_or_else(|| digits.parse(), |hex| u32::from_str_radix(hex, 16));
            is_wide |= bytes.is_empty() && digits.starts_with("0x") && digits.len() == "0x00000000".len();
            bytes.extend(letters.bytes().filter(|byte| !byte.is_ascii_whitespace()));
            match number.map_err(|_| bad())? {
                number if is_wide => bytes.extend(number.to_be_bytes()),
                number => put_number(&mut bytes, number),
            }
            rest = after;
        }
        bytes.extend(rest.bytes().filter(|byte| !byte.is_ascii_whitespace()));
        Reader { rest: &bytes, offset: 0, is_wide }.layout(1)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match &self.form {
            Form::Plain(bytes) => out.push(PLAIN_LETTERS[bytes.ilog2() as usize]),
            Form::Handle(kind) => out.push(*kind as u8),
            Form::Function => out.push(b'f'),
            Form::Group(fields) => {
                out.push(b'a');
                put_number(&mut out, fields.len() as u32);
                for (alignment, field) in fields {
                    out.push(b'0' + alignment);
                    put_sized(&mut out, &field.encode());
                }
            }
            Form::Enum { payloads, empty_cases } => {
                let payloads: Vec<Vec<u8>> = payloads.iter().map(Layout::encode).collect();
                out.push(if payloads.len() == 1 { b'e' } else { b'E' });
                put_number(&mut out, *empty_cases);
                if payloads.len() != 1 {
                    put_number(&mut out, payloads.len() as u32);
                }
                payloads.iter().for_each(|payload| put_number(&mut out, payload.len() as u32));
                out.extend(payloads.concat());
            }
            Form::Archetype(index) => {
                out.push(b'A');
                put_number(&mut out, *index);
            }
            Form::Resilient(name) => {
                out.push(b'R');
                put_sized(&mut out, name.as_bytes());
            }
        }
        out
    }
}
