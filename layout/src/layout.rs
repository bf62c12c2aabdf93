//! A layout as it was written, with its names and generic parameters still open.

use crate::error::Error;
use crate::kind::Kind;

/// An enum has at most this many cases without a payload.
pub(crate) const MAX_EMPTY_CASES: u32 = 0x7fff_ffff;
const MAX_NAME_BYTES: usize = 1024;

#[derive(Clone, Debug)]
pub struct Layout {
    pub form: Form,
    /// Where it was read, for errors.
    pub offset: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Form {
    /// 1, 2, 4 or 8 bytes.
    Plain(u8),
    Handle(Kind),
    /// A plain word, and a strong handle that may be zero.
    Function,
    /// Each field with its declared alignment.
    Group(Vec<(u8, Layout)>),
    Enum {
        payloads: Vec<Layout>,
        empty_cases: u32,
    },
    /// The generic argument at this index.
    Archetype(u32),
    Resilient(String),
}

impl PartialEq for Layout {
    fn eq(&self, other: &Layout) -> bool {
        self.form == other.form
    }
}

impl Eq for Layout {}

impl From<Form> for Layout {
    fn from(form: Form) -> Layout {
        Layout { form, offset: 0 }
    }
}

impl Layout {
    /// Its alignment, as far as that is known before it is instantiated.
    pub fn least_alignment(&self) -> u8 {
        match &self.form {
            Form::Plain(bytes) => *bytes,
            Form::Handle(_) | Form::Function => 8,
            Form::Group(fields) => {
                fields.iter().map(|(declared, field)| field.least_alignment().max(*declared)).fold(1, u8::max)
            }
            Form::Enum { payloads, .. } => payloads.iter().map(Layout::least_alignment).fold(1, u8::max),
            Form::Archetype(_) | Form::Resilient(_) => 1,
        }
    }
}

/// Names need no escaping anywhere.
pub(crate) fn checked_name(bytes: &[u8], offset: usize) -> Result<String, Error> {
    Error::check_size(bytes.len(), MAX_NAME_BYTES, "bytes in a name", offset)?;
    if bytes.is_empty() || !bytes.iter().all(|byte| byte.is_ascii_graphic() && *byte != b'"') {
        return Err(Error::malformed("a name must be printable ASCII, with no space or quotation mark", offset));
    }
    Ok(bytes.iter().copied().map(char::from).collect())
}
