//! The few SCALE encodings that the host needs.

/// Each method gives `None` for bytes that are cut or not canonical.
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub fn compact(&mut self) -> Option<u32> {
        let (value, least) = match self.0.first()? & 3 {
            0 => (u32::from(self.array::<1>()?[0]) >> 2, 0),
            1 => (u32::from(u16::from_le_bytes(self.array()?)) >> 2, 1 << 6),
            2 => (u32::from_le_bytes(self.array()?) >> 2, 1 << 14),
            _ => {
                (self.array().filter(|mode| *mode == [3]).and_then(|_| self.array()).map(u32::from_le_bytes)?, 1 << 30)
            }
        };
        (value >= least).then_some(value)
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.compact()?;
        self.0.split_off(..len as usize)
    }

    pub fn option<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<Option<T>> {
        match self.array()? {
            [0] => Some(None),
            [1] => read(self).map(Some),
            _ => None,
        }
    }

    pub fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.compact()?).map(|_| read(self)).collect()
    }
}

pub(crate) fn compact(value: usize) -> Vec<u8> {
    let value = value as u32;
    match value {
        0..0x40 => vec![(value << 2) as u8],
        0x40..0x4000 => ((value << 2 | 1) as u16).to_le_bytes().into(),
        0x4000..0x4000_0000 => (value << 2 | 2).to_le_bytes().into(),
        _ => [&[3], &value.to_le_bytes()[..]].concat(),
    }
}

pub(crate) fn bytes(bytes: &[u8]) -> Vec<u8> {
    [&compact(bytes.len()), bytes].concat()
}

/// Of items that are encoded already.
pub(crate) fn list<T: AsRef<[u8]>>(items: &[T]) -> Vec<u8> {
    let mut encoded = compact(items.len());
    items.iter().for_each(|item| encoded.extend_from_slice(item.as_ref()));
    encoded
}

pub(crate) fn option(encoded: Option<impl AsRef<[u8]>>) -> Vec<u8> {
    encoded.map_or_else(|| vec![0], |encoded| [&[1], encoded.as_ref()].concat())
}

pub(crate) fn result(encoded: Result<impl AsRef<[u8]>, impl AsRef<[u8]>>) -> Vec<u8> {
    match encoded {
        Ok(value) => [&[0], value.as_ref()].concat(),
        Err(error) => [&[1], error.as_ref()].concat(),
    }
}
