//! The little that a workload needs from an engine.

use anyhow::{Result, bail};

/// The types that cross the boundary in the workloads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    I32(i32),
    I64(i64),
    /// Its bits. Only host functions give one.
    F64(u64),
}

impl Value {
    /// Reads an `i32` as an address or a length.
    pub(super) fn unsigned(self) -> Result<u32> {
        match self {
            Self::I32(value) => Ok(value.cast_unsigned()),
            _ => bail!("expected an i32, found {self:?}"),
        }
    }
}

impl From<i32> for Value {
    fn from(value: i32) -> Self {
        Self::I32(value)
    }
}

impl From<i64> for Value {
    fn from(value: i64) -> Self {
        Self::I64(value)
    }
}

impl From<u32> for Value {
    fn from(value: u32) -> Self {
        Self::I32(value.cast_signed())
    }
}

/// An instance's memory, defined or imported, and its exported globals, in a host call or outside one.
pub trait HostAccess {
    fn read(&mut self, address: u32, buffer: &mut [u8]) -> Result<()>;
    fn write(&mut self, address: u32, bytes: &[u8]) -> Result<()>;
    fn pages(&mut self) -> Result<u32>;
    fn grow(&mut self, extra_pages: u32) -> Result<()>;
    fn global(&mut self, export: &str) -> Result<Value>;
}

/// An instance, with enough fuel for any number of runs.
pub trait Guest: HostAccess {
    /// Calls an export that has at most one result.
    fn call(&mut self, export: &str, arguments: &[Value]) -> Result<Option<Value>>;
}

/// Shorthands for C-like interfaces, where every value is an `i32`.
impl dyn Guest + '_ {
    pub(super) fn procedure<const N: usize>(&mut self, export: &str, arguments: [u32; N]) -> Result<()> {
        match self.call(export, &arguments.map(Value::from))? {
            None => Ok(()),
            Some(result) => bail!("{export} should return nothing, but returned {result:?}"),
        }
    }

    pub(super) fn function<const N: usize>(&mut self, export: &str, arguments: [u32; N]) -> Result<u32> {
        match self.call(export, &arguments.map(Value::from))? {
            Some(result) => result.unsigned(),
            None => bail!("{export} returned nothing"),
        }
    }

    pub(super) fn read_bytes(&mut self, address: u32, length: u32) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.read(address, &mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn read_u32(&mut self, address: u32) -> Result<u32> {
        let mut bytes = [0; 4];
        self.read(address, &mut bytes)?;
        Ok(u32::from_le_bytes(bytes))
    }
}
