//! An artifact from our own compilers, to be changed and shown to the verifier.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use iced_x86::{Decoder, DecoderOptions, Instruction};
use tierce_compiler::artifact::Sections;
use tierce_compiler::listing::Listing;
use tierce_compiler::rules::Rules;
use tierce_compiler::target::{Cpu, Target, artifact_key};
use tierce_compiler::{optimized, outline};
use tierce_verifier::{Outline, Refusal, Role, Verifier};

use super::ADDRESS_SPACES;
use crate::differential::{Program, entropy};
use crate::mutation::{Tally, mutate};

pub const SUBJECT: &str = include_str!("subject.wat");

#[derive(Clone)]
pub struct Specimen {
    pub key: [u8; 32],
    pub artifact: Vec<u8>,
    pub sections: Sections,
    pub outline: Outline,
}

impl Specimen {
    /// Under the default rules. Code is `tier`'s, which is one of the compiled ones.
    pub fn new(wasm: &[u8], tier: tierce::Tier, cpu: Cpu, address_space_bytes: u64) -> Result<Specimen> {
        let target = Target { rules: Rules::default(), cpu, address_space_bytes };
        let max_optimized_bytes = if tier == tierce::Tier::Baseline { 0 } else { usize::MAX };
        let artifact = optimized::compile(wasm, &target, u64::MAX, max_optimized_bytes)?;
        let key = artifact_key(&target.fingerprint(), blake3::hash(wasm).as_bytes());
        let sections = Sections::locate(&artifact, &key)?;
        let outline = outline::decode(&artifact[sections.outline.clone()]).context("it has no outline")?;
        Ok(Specimen { key, artifact, sections, outline })
    }

    pub fn listing(&self) -> Listing<'_> {
        Listing::of_artifact(&self.artifact, &self.sections)
    }

    pub fn verify(&self) -> Result<(), Refusal> {
        Verifier::new(&self.outline, self.listing().code(), Role::Linked)?.check_all()
    }

    /// From the start of a body to that of the next. Its tables and constants are read as instructions too.
    pub fn instructions(&self, body: usize) -> Vec<Instruction> {
        let Listing { text, starts, .. } = self.listing();
        let (start, end) = (starts[body] as usize, starts.get(body + 1).map_or(text.len(), |next| *next as usize));
        let decoder = Decoder::with_ip(64, &text[start..end], start as u64, DecoderOptions::NONE);
        decoder.into_iter().filter(|instruction| instruction.code() != iced_x86::Code::Int3).collect()
    }

    pub fn all_instructions(&self) -> Vec<Instruction> {
        (0..self.outline.bodies.len()).flat_map(|body| self.instructions(body)).collect()
    }

    pub fn text_mut(&mut self) -> &mut [u8] {
        &mut self.artifact[self.sections.text.clone()]
    }

    /// Changes a bit or a byte of one of `instructions`, or puts another of its length in its place.
    pub fn change_one(&mut self, instructions: &[Instruction], random: &mut Rng) {
        let (bytes, text) = (bytes_of(&instructions[random.usize(..instructions.len())]), self.text_mut());
        let (before, at) = (text[bytes.clone()].to_vec(), random.usize(bytes.clone()));
        while text[bytes.clone()] == before {
            let other = bytes_of(&instructions[random.usize(..instructions.len())]);
            match random.u8(..4) {
                0 => text[at] = random.u8(..),
                1 => text[at] ^= 1 << random.u8(..8),
                _ if other.len() == bytes.len() => text.copy_within(other, bytes.start),
                _ => {}
            }
        }
    }
}

pub fn bytes_of(instruction: &Instruction) -> Range<usize> {
    instruction.ip() as usize..instruction.next_ip() as usize
}

/// Shows the verifier damaged code, tables and outlines of a random program, in every role. It must not panic.
pub fn fuzz(seed: u64, tally: &mut Tally) -> Result<()> {
    let mut random = Rng::with_seed(seed);
    let bytes = entropy(seed);
    let wasm = match seed % 4 {
        0 => crate::assemble(SUBJECT)?,
        _ => Program::from_entropy(&bytes[..bytes.len().min(1500)]).context("no program")?.wasm,
    };
    let tier = [tierce::Tier::Baseline, tierce::Tier::Optimized][random.usize(..2)];
    let sound = Specimen::new(&wasm, tier, [Cpu::V2, Cpu::V3][random.usize(..2)], ADDRESS_SPACES[random.usize(..3)])?;
    ensure!(sound.verify().is_ok(), "sound code is refused: {:?}", sound.verify());
    let instructions = sound.all_instructions();
    for _ in 0..if instructions.is_empty() { 0 } else { 300 } {
        let mut specimen = sound.clone();
        (0..1 << random.u8(..3)).for_each(|_| specimen.change_one(&instructions, &mut random));
        let (mut listing, mut outline, mut role) = (specimen.listing(), specimen.outline.clone(), Role::Linked);
        let body = random.usize(..=listing.starts.len());
        match random.u8(..10) {
            0 => listing.text = mutate(&listing.text, &mut random).into(),
            1 => listing.starts.iter_mut().skip(body).for_each(|start| *start ^= 1 << random.u8(..32)),
            2 => listing.sites.iter_mut().for_each(|site| site.kind ^= u8::from(random.u8(..20) == 0)),
            3 => outline = outline::decode(&mutate(&outline::encode(&outline), &mut random)).unwrap_or(outline),
            4 => role = Role::Baseline { body },
            5 => role = Role::Takeover { body, arguments: random.usize(..20), paid_bytes: random.u64(..4096) },
            _ => {}
        }
        if role != Role::Linked {
            listing.starts = listing.starts.get(body).into_iter().copied().collect();
        }
        let verdict = Verifier::new(&outline, listing.code(), role).and_then(|verifier| verifier.check_all());
        tally.mutants += 1;
        tally.accepted += u64::from(verdict.is_ok());
    }
    Ok(())
}
