//! Feeds damaged bytes to the artifact reader and to both sides of the worker's protocol. None may panic.

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use tierce::fuzzing;
use tierce_cache::{Cache, Key};
use tierce_compiler::artifact::Sections;
use tierce_compiler::rules::Rules;
use tierce_compiler::target::{Cpu, FULL_ADDRESS_SPACE, Target, artifact_key};

use crate::differential::{Program, entropy};

const MUTANTS: usize = 200;

/// How many mutants were tried, and how many of them were read to their end.
#[derive(Debug, Default)]
pub struct Tally {
    pub mutants: u64,
    pub accepted: u64,
}

/// One honest job, from a random program.
struct Job {
    target: Target,
    wasm: Vec<u8>,
    request: Vec<u8>,
    response: Vec<u8>,
    artifact: Vec<u8>,
}

impl Job {
    fn new(seed: u64) -> Result<Job> {
        let wasm = Program::from_entropy(&entropy(seed)[..400]).context("no program")?.wasm;
        let target = Target { rules: Rules::default(), cpu: Cpu::V3, address_space_bytes: FULL_ADDRESS_SPACE };
        let (request, _) = fuzzing::host(&target, &wasm, &[]);
        let response = fuzzing::worker(&request)?;
        let artifact = fuzzing::host(&target, &wasm, &response).1.context("an honest job failed")?;
        Ok(Job { target, wasm, request, response, artifact })
    }
}

pub fn mutate(original: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..4) {
        // Headers and tables lie at the two ends.
        let near = random.usize(..bytes.len().clamp(1, 900));
        let at = [near, bytes.len().saturating_sub(near + 1), random.usize(..bytes.len().max(1))][random.usize(..3)];
        let span = at..bytes.len().min(at + (1 << random.u32(..4)));
        match random.u8(..12) {
            0 => bytes.truncate(at),
            1 => _ = bytes.drain(span),
            2 => _ = bytes.splice(at..at, bytes[span].to_vec()),
            3..=5 => bytes[span].fill([0, 0x7f, 0x80, 0xff][random.usize(..4)]),
            6 | 7 => random.fill(&mut bytes[span]),
            _ => bytes[span].iter_mut().take(1).for_each(|byte| *byte ^= 1 << random.u8(..8)),
        }
    }
    bytes
}

/// Past the checksum, as from a worker gone wrong, and before it, as from a disk gone wrong.
pub fn artifacts(seed: u64, tally: &mut Tally) -> Result<()> {
    let (job, mut random) = (Job::new(seed)?, Rng::with_seed(seed));
    let key = artifact_key(&job.target.fingerprint(), blake3::hash(&job.wasm).as_bytes());
    for _ in 0..MUTANTS * 10 {
        let mutant = mutate(&job.artifact, &mut random);
        tally.mutants += 1;
        let Ok(sections) = Sections::locate(&mutant, &key) else { continue };
        let (tables, text_bytes) = (sections.tables(&mutant), mutant[sections.text.clone()].len() as u32);
        let functions = tables.starts().len();
        ensure!((0..functions).all(|body| tables.function_start(body).is_some_and(|start| start < text_bytes)));
        for offset in (0..text_bytes.min(256)).chain([u32::MAX]) {
            std::hint::black_box(tables.trap_at(offset));
            ensure!(tables.function_at(offset).is_none_or(|body| body < functions));
        }
        tally.accepted += 1;
    }

    let folder = tempfile::tempdir()?;
    let cache = Cache::open(&folder.path().join("cache"))?;
    cache.put(Key(key), Key([1; 32]), &job.artifact)?;
    let path = cache.path().join(format!("v1/artifacts/{}.elf", Key(key)));
    let (file, permissions) = (std::fs::read(&path)?, std::fs::metadata(&path)?.permissions());
    for _ in 0..MUTANTS / 10 {
        let mutant = mutate(&file, &mut random);
        std::fs::remove_file(&path)?;
        std::fs::write(&path, &mutant)?;
        std::fs::set_permissions(&path, permissions.clone())?;
        ensure!(cache.get(Key(key)).is_ok() == (mutant == file), "the checksum misjudged a file");
    }
    Ok(())
}

pub fn protocol(seed: u64, tally: &mut Tally) -> Result<()> {
    let (job, mut random) = (Job::new(seed)?, Rng::with_seed(seed));
    for _ in 0..MUTANTS {
        let (_, taken) = fuzzing::host(&job.target, &job.wasm, &mutate(&job.response, &mut random));
        ensure!(taken.as_ref().is_none_or(|artifact| *artifact == job.artifact), "the host took a damaged artifact");
        let answered = fuzzing::worker(&mutate(&job.request, &mut random)).is_ok();
        tally.mutants += 2;
        tally.accepted += u64::from(taken.is_some()) + u64::from(answered);
    }
    Ok(())
}
