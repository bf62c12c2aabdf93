//! Why a layout is refused.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Malformed,
    Recursive,
    TooDeep,
    TooLarge,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause} (at offset {offset})")]
pub struct Error {
    pub kind: ErrorKind,
    pub cause: String,
    /// In the bytes or the text that the layout was read from.
    pub offset: usize,
}

impl Error {
    pub(crate) fn malformed(cause: impl Into<String>, offset: usize) -> Error {
        Error { kind: ErrorKind::Malformed, cause: cause.into(), offset }
    }

    pub(crate) fn check_depth(depth: u32, offset: usize) -> Result<(), Error> {
        if depth > crate::MAX_DEPTH {
            let cause = format!("the layout is nested more than {} deep", crate::MAX_DEPTH);
            return Err(Error { kind: ErrorKind::TooDeep, cause, offset });
        }
        Ok(())
    }

    pub(crate) fn check_size(amount: usize, limit: usize, of_what: &str, offset: usize) -> Result<(), Error> {
        if amount > limit {
            let cause = format!("the layout is too large: it has more than {limit} {of_what}");
            return Err(Error { kind: ErrorKind::TooLarge, cause, offset });
        }
        Ok(())
    }
}
