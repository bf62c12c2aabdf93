//! Antelope's names: up to 13 characters in 64 bits.

use std::fmt;
use std::str::FromStr;

const ALPHABET: &[u8; 32] = b".12345abcdefghijklmnopqrstuvwxyz";

/// An account, action, permission or table name.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Name(pub u64);

/// Text that is no name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a name: up to 12 of a-z, 1-5 and `.`, and then one more up to j")]
pub struct InvalidName(String);

impl Name {
    /// The permission that actions usually name.
    pub const ACTIVE: Name = Name::known("active");
    /// The root permission.
    pub const OWNER: Name = Name::known("owner");
    /// The permission that a contract's own code holds.
    pub const CODE: Name = Name::known("eosio.code");
    /// Linked to an action, it lets any permission authorize that.
    pub const ANY: Name = Name::known("eosio.any");
    /// The account whose native actions make and change accounts.
    pub const SYSTEM: Name = Name::known("eosio");
    pub(crate) const NULL: Name = Name::known("eosio.null");
    pub(crate) const PRODUCERS: Name = Name::known("eosio.prods");

    /// Whether it is kept for the chain's own accounts and permissions.
    pub(crate) fn is_reserved(self) -> bool {
        self.to_string().starts_with("eosio.")
    }

    pub(crate) const fn known(text: &str) -> Name {
        Name::parse(text.as_bytes()).expect("the name is well-formed")
    }

    const fn parse(text: &[u8]) -> Option<Name> {
        let (mut bits, mut position) = (0, 0);
        while position < text.len() {
            let digit = match text[position] {
                b'.' => 0,
                digit @ b'1'..=b'5' => digit - b'0',
                letter @ b'a'..=b'z' => letter - b'a' + 6,
                _ => return None,
            } as u64;
            bits |= match position {
                0..12 => digit << (59 - 5 * position),
                12 if digit < 16 => digit,
                _ => return None,
            };
            position += 1;
        }
        Some(Name(bits))
    }
}

impl FromStr for Name {
    type Err = InvalidName;

    fn from_str(text: &str) -> Result<Name, InvalidName> {
        Name::parse(text.as_bytes()).ok_or_else(|| InvalidName(text.chars().take(40).collect()))
    }
}

impl TryFrom<String> for Name {
    type Error = InvalidName;

    fn try_from(text: String) -> Result<Name, InvalidName> {
        text.parse()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = (0..12).map(|position| self.0 >> (59 - 5 * position) & 31).chain([self.0 & 15]);
        f.pad(digits.map(|digit| char::from(ALPHABET[digit as usize])).collect::<String>().trim_end_matches('.'))
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
