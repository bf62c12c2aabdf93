//! RFC-0004's functions. Each does its work through sp-io's, and writes the result where the runtime asks.

mod crypto;
mod hashing;
mod offchain;
mod storage;

use std::sync::LazyLock;

use codec::Decode;
use sp_wasm_interface::FunctionContext;
use tierce::FuncType;
use tierce::ValType::{I32, I64};

use crate::guest::{Guest, unpack};

type Result<T = u64> = std::result::Result<T, String>;
type Run = Box<dyn Fn(&mut Guest<'_>, &[u64]) -> Result + Send + Sync>;

/// What a function gives where the RFC says −1.
const NONE: u64 = u64::MAX;

/// A function with one of the types that its name may have.
pub(crate) struct Form {
    name: String,
    pub ty: FuncType,
    pub run: Run,
}

pub(crate) fn find(name: &str, ty: &FuncType) -> Option<&'static Form> {
    static ALL: LazyLock<Forms> = LazyLock::new(|| {
        let mut all = Forms(Vec::new());
        [define_input, crypto::define, hashing::define, offchain::define, storage::define]
            .iter()
            .for_each(|define| define(&mut all));
        all
    });
    ALL.0.iter().find(|form| form.name == name && form.ty == *ty)
}

struct Forms(Vec<Form>);

impl Forms {
    /// In `ty`, `i` is an i32 and `l` an i64, and the result follows a colon.
    fn add(
        &mut self,
        name: &str,
        version: u32,
        ty: &str,
        run: impl Fn(&mut Guest<'_>, &[u64]) -> Result + Send + Sync + 'static,
    ) {
        let types = |letters: &str| Vec::from_iter(letters.chars().map(|letter| if letter == 'i' { I32 } else { I64 }));
        let (params, result) = ty.split_once(':').unwrap_or((ty, ""));
        let (name, ty) = (format!("ext_{name}_version_{version}"), FuncType::new(types(params), types(result)));
        self.0.push(Form { name, ty, run: Box::new(run) });
    }
}

fn define_input(all: &mut Forms) {
    all.add("input_size", 1, ":l", |g, _| Ok(g.caller.data().input.len() as u64));
    all.add("input_read", 1, "ll", |g, a| {
        let input = std::mem::take(&mut g.caller.data_mut().input);
        g.fill(a[1], input.get(a[0] as usize..).ok_or_else(|| format!("the input ends before offset {}", a[0]))?)?;
        g.caller.data_mut().input = input;
        Ok(0)
    });
}

fn span(address: u64, len: usize) -> u64 {
    (len as u64) << 32 | address
}

impl Guest<'_> {
    fn bytes(&mut self, span: u64) -> Result<Vec<u8>> {
        let (address, len) = unpack(span);
        self.read_memory(address.into(), len)
    }

    fn text(&mut self, span: u64) -> Result<String> {
        String::from_utf8(self.bytes(span)?).map_err(|_| "a host function's argument is not UTF-8".into())
    }

    fn array<const N: usize>(&mut self, address: u64) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.read_memory_into((address as u32).into(), &mut bytes).map(|()| bytes)
    }

    fn decode<T: Decode>(&mut self, span: u64) -> Result<T> {
        T::decode(&mut &self.bytes(span)?[..]).map_err(|_| "a host function's argument is not valid SCALE".into())
    }

    /// Fails unless the span lies in the memory, even an empty one. Gives its size.
    fn room(&mut self, span: u64) -> Result<usize> {
        let (address, len) = unpack(span);
        let end = address.checked_add(len).ok_or("a host function's pointer is out of bounds")?;
        self.read_memory_into(end.into(), &mut []).map(|()| len as usize)
    }

    /// Writes as much as fits, and gives how much that is.
    fn fill(&mut self, span: u64, bytes: &[u8]) -> Result {
        let len = self.room(span)?.min(bytes.len());
        self.write_memory((span as u32).into(), &bytes[..len]).map(|()| len as u64)
    }

    /// Writes all, and gives 0 for success.
    fn put(&mut self, address: u64, bytes: impl AsRef<[u8]>) -> Result {
        self.write_memory((address as u32).into(), bytes.as_ref()).map(|()| 0)
    }

    /// Writes what fits of a value from an offset on.
    fn fill_from(&mut self, span: u64, value: Option<&[u8]>, offset: u64) -> Result {
        self.room(span)?;
        value.map_or(Ok(NONE), |value| self.fill(span, value.get(offset as usize..).unwrap_or_default()))
    }
}
