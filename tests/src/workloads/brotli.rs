//! Compresses 24 KB of prose with brotli-wasm, at its highest quality.

use std::io::Read;

use anyhow::{Context, Result, ensure};
use brotli_decompressor::Decompressor;

use super::{Guest, Job, inputs};

const PROSE_BYTES: u32 = 24 * 1024;
/// `compress` returns four words: the output's address and length, an error, and whether it failed.
const RESULT_BYTES: u32 = 16;
/// A handle to a JavaScript value, which the guest only hands back to ask whether it is undefined.
const OPTIONS_HANDLE: u32 = 0;

pub(super) fn prepare(guest: &mut dyn Guest) -> Result<Box<dyn Job>> {
    let result = guest.function("__wbindgen_add_to_stack_pointer", [RESULT_BYTES.wrapping_neg()])?;
    Ok(Box::new(Compression { result, prose: inputs::prose(PROSE_BYTES as usize) }))
}

struct Compression {
    result: u32,
    prose: String,
}

impl Job for Compression {
    fn run(&self, guest: &mut dyn Guest) -> Result<Vec<u8>> {
        // `compress` frees its input.
        let input = guest.function("__wbindgen_malloc", [PROSE_BYTES])?;
        guest.write(input, self.prose.as_bytes())?;
        guest.procedure("compress", [self.result, input, PROSE_BYTES, OPTIONS_HANDLE])?;
        ensure!(guest.read_u32(self.result + 12)? == 0, "compress reported an error");

        let (output, length) = (guest.read_u32(self.result)?, guest.read_u32(self.result + 4)?);
        let compressed = guest.read_bytes(output, length)?;
        guest.procedure("__wbindgen_free", [output, length])?;
        Ok(compressed)
    }

    fn check(&self, answer: &[u8]) -> Result<()> {
        let mut restored = String::new();
        Decompressor::new(answer, 4096)
            .read_to_string(&mut restored)
            .context("the output does not decompress to text")?;
        ensure!(restored == self.prose, "the output decompresses to another text");
        // Storing the input as it is would also be a valid stream.
        ensure!(answer.len() < self.prose.len() / 2, "{} bytes is barely compressed", answer.len());
        Ok(())
    }
}
