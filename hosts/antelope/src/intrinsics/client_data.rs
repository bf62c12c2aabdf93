//! The JSON in a WebAuthn signature, read as leniently as Leap reads it.
//!
//! serde_json would differ: here strings need not be UTF-8, nesting has no limit, and the text ends at a zero byte.

use base64::Engine;
use base64::engine::{GeneralPurpose, general_purpose};

const FIELDS: [&[u8]; 3] = [b"type", b"challenge", b"origin"];

/// The last `type`, `challenge` and `origin` of the outermost object. One that is not there is empty.
pub(super) fn read(json: &[u8]) -> Option<[Vec<u8>; 3]> {
    let (mut text, mut found) = (Text(before_zero(json)), <[Vec<u8>; 3]>::default());
    // What closes each object and array that is open.
    let mut open = vec![text.skip(b'{').then_some(b'}')?];
    let mut is_first = true;
    while let Some(&closer) = open.last() {
        if text.skip(closer) {
            (_, is_first) = (open.pop(), false);
            continue;
        }
        (is_first || text.skip(b',')).then_some(())?;
        is_first = false;
        if closer == b'}' {
            let key = text.string().filter(|_| text.skip(b':'))?;
            if let Some(field) = FIELDS.iter().position(|field| open.len() == 1 && *field == before_zero(&key)) {
                found[field] = text.string()?;
                continue;
            }
        }
        match [*b"{}", *b"[]"].into_iter().find(|[opener, _]| text.skip(*opener)) {
            Some([_, closer]) => ((), is_first) = (open.push(closer), true),
            None => text.scalar()?,
        }
    }
    text.skip_space();
    text.0.is_empty().then_some(found)
}

/// Base64 for URLs. It ends at the first `=`, and bits that fill no byte are dropped.
pub(super) fn decode_challenge(text: &[u8]) -> Option<Vec<u8>> {
    let lenient = general_purpose::NO_PAD.with_decode_allow_trailing_bits(true);
    let digits = text.split(|byte| *byte == b'=').next().unwrap_or_default();
    // A last digit on its own is no error.
    let filler: &[u8] = if digits.len() % 4 == 1 { b"A" } else { b"" };
    let mut bytes = GeneralPurpose::new(&base64::alphabet::URL_SAFE, lenient).decode([digits, filler].concat()).ok()?;
    bytes.truncate(digits.len() * 6 / 8);
    Some(bytes)
}

fn before_zero(bytes: &[u8]) -> &[u8] {
    bytes.split(|byte| *byte == 0).next().unwrap_or_default()
}

struct Text<'a>(&'a [u8]);

impl<'a> Text<'a> {
    fn take_while(&mut self, is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        self.0.split_off(..self.0.iter().take_while(|byte| is_wanted(byte)).count()).unwrap_or_default()
    }

    fn skip_space(&mut self) {
        self.take_while(|byte| b" \t\r\n".contains(byte));
    }

    fn take(&mut self, prefix: &[u8]) -> bool {
        self.0.strip_prefix(prefix).map(|rest| self.0 = rest).is_some()
    }

    fn skip(&mut self, byte: u8) -> bool {
        self.skip_space();
        self.take(&[byte])
    }

    fn scalar(&mut self) -> Option<()> {
        if self.0.starts_with(b"\"") {
            return self.string().map(drop);
        }
        if [&b"true"[..], b"false", b"null"].iter().any(|word| self.take(word)) {
            return Some(());
        }
        let number = self.take_while(|byte| b"0123456789+-.eE".contains(byte));
        serde_json::from_slice::<f64>(number).ok().map(drop)
    }

    fn string(&mut self) -> Option<Vec<u8>> {
        let mut bytes = self.skip(b'"').then(Vec::new)?;
        loop {
            match *self.0.split_off_first()? {
                b'"' => return Some(bytes),
                ..b' ' => return None,
                b'\\' if self.take(b"u") => push_code_point(self.code_point()?, &mut bytes),
                b'\\' => {
                    let escaped = self.0.split_off_first()?;
                    bytes.push(b"\"\\/\x08\x0c\n\r\t"[b"\"\\/bfnrt".iter().position(|each| each == escaped)?]);
                }
                byte => bytes.push(byte),
            }
        }
    }

    fn code_unit(&mut self) -> Option<u32> {
        <[u8; 2] as hex::FromHex>::from_hex(self.0.split_off(..4)?).ok().map(|unit| u16::from_be_bytes(unit).into())
    }

    /// A low surrogate may stand alone, and a high one may not.
    fn code_point(&mut self) -> Option<u32> {
        let first = self.code_unit()?;
        if !(0xd800..0xdc00).contains(&first) {
            return Some(first);
        }
        let second = self.take(b"\\u").then(|| self.code_unit())?.filter(|unit| (0xdc00..0xe000).contains(unit))?;
        Some(0x1_0000 + ((first - 0xd800) << 10) + (second - 0xdc00))
    }
}

fn push_code_point(point: u32, bytes: &mut Vec<u8>) {
    match char::from_u32(point) {
        Some(letter) => bytes.extend(letter.encode_utf8(&mut [0; 4]).bytes()),
        None => bytes.extend([0xed, 0x80 | (point >> 6) as u8 & 63, 0x80 | point as u8 & 63]),
    }
}
