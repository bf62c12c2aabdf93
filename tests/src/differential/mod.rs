//! The differential test: random programs must do the same on every tier, across a change of tier, and on wasmi.

mod busy;
mod observe;
mod peer;
mod program;

use anyhow::{Context, Result, bail, ensure};
use tierce::{Compiler, Config, Cpu, Engine, Module, Rules, Tier, TrapKind};

pub(crate) use self::observe::bits;
use self::observe::{End, Fuel, Step, Way, link, observe};
pub use self::program::{Program, entropy};
use crate::guest::METHODS;

/// How many limits that cut the run short each program is tried with.
const SHORT_RUNS: usize = 3;

/// One set of rules, with the engine that runs each tier under it.
pub struct Arena {
    pub engines: Vec<(Tier, Engine)>,
    /// For instrumented modules, with room on its stack for their helpers.
    unmetered: Engine,
    ample_fuel: u64,
}

/// What the programs did, which shows whether they reach anything.
#[derive(Debug, Default)]
pub struct Tally {
    pub modules: u64,
    pub returned: u64,
    pub trapped: u64,
    pub out_of_fuel: u64,
    pub host_calls: u64,
    pub confirmed_by_wasmi: u64,
    pub instrumented_steps: u64,
    pub calls_promoted: u64,
    pub loops_taken_over: u64,
}

impl Arena {
    pub fn config() -> Config {
        let mut config = Config::default();
        config.compiler = Compiler::InProcess;
        config.verify = tierce::Verify::All;
        config.retained_module_bytes = 0;
        config.rules.stack_slots = 6000;
        config.rules.limits.memory_pages = program::MAX_PAGES;
        config.rules.limits.table_elements = program::MAX_TABLE_ELEMENTS;
        config
    }

    pub fn new(config: Config, ample_fuel: u64) -> Result<Arena> {
        let mut unmetered = config.clone();
        (unmetered.rules.metered, unmetered.rules.stack_slots) = (false, 2 * config.rules.stack_slots);
        let (engine, unmetered) = (Engine::new(config)?, Engine::new(unmetered)?);
        Ok(Arena { engines: crate::TIERS.iter().map(|tier| (*tier, engine.clone())).collect(), unmetered, ample_fuel })
    }

    /// The default schedule, one in which every cost differs, and one whose sums pass 32 bits, each with
    /// another address space. Then the metering of `cosmwasm-v1`, and unusual runs that are paid at either end, which
    /// have the same three address spaces at the lower CPU level.
    pub fn all() -> Result<Vec<Arena>> {
        let scaled = |unit: u32, address_space_bytes| {
            let mut config = Arena::config();
            let schedule = &mut config.rules.schedule;
            for ((name, _), position) in schedule.clone().costs().zip(0..) {
                schedule.set_cost(name, (position * 7 % 13 + 1) * unit + position % 3)?;
            }
            (schedule.per_local, schedule.per_word, schedule.per_element) = (3 * unit, 2 * unit, 5 * unit);
            config.address_space_bytes = address_space_bytes;
            Arena::new(config, 2_000_000 * u64::from(unit))
        };
        let cosmwasm = Rules::named("cosmwasm-v1").context("a named set is missing")?;
        let with_unusual_runs = |paid_at_end: bool, address_space_bytes| {
            let mut config = Arena::config();
            (config.cpu, config.address_space_bytes) = (Some(Cpu::V2), address_space_bytes);
            let others = ["unreachable", "i32.load", "i64.store", "i32.div_u", "i32.eqz", "local.set", "table.fill"];
            config
                .rules
                .runs
                .set_ended_by(cosmwasm.runs.ended_by().chain(others.into_iter().skip(usize::from(!paid_at_end))))?;
            (config.rules.runs.paid_at_end, config.rules.free_locals) = (paid_at_end, 2);
            Arena::new(config, 600_000)
        };
        let mut like_cosmwasm = Arena::config();
        like_cosmwasm.cpu = Some(Cpu::V2);
        let rules = &mut like_cosmwasm.rules;
        (rules.schedule, rules.runs, rules.free_locals) =
            (cosmwasm.schedule.clone(), cosmwasm.runs, cosmwasm.free_locals);
        Ok(vec![
            Arena::new(Arena::config(), 600_000)?,
            scaled(1, 1 << 20)?,
            scaled(300_000_000, (4 << 30) + (1 << 16))?,
            Arena::new(like_cosmwasm, 200_000_000)?,
            with_unusual_runs(false, 1 << 20)?,
            with_unusual_runs(true, (4 << 30) + (1 << 16))?,
        ])
    }

    pub fn check(&self, program: &Program, tally: &mut Tally) -> Result<()> {
        let load =
            |(tier, engine): &(Tier, Engine)| Ok((*tier, link(&Module::from_binary(engine, &program.wasm[..])?)?));
        let linked: Vec<_> = self.engines.iter().map(load).collect::<Result<_>>()?;
        let engine = &self.engines.last().context("no tier")?.1;
        let before = engine.counters();
        let mut random = fastrand::Rng::with_seed(program.seed);
        let mut moments = random.fork();
        let mut run = |fuel: Fuel| {
            let mut runs = linked.iter().map(|(tier, linked)| {
                Ok((Way::On(*tier), observe(linked, Way::On(*tier), program.seed, fuel, usize::MAX)?))
            });
            let reference = runs.next().context("no tier")??;
            runs.try_for_each(|other: Result<_>| compare(&reference, &other?))
                .with_context(|| format!("with {fuel:?}"))?;
            if let Some((_, optimized)) = linked.iter().find(|(tier, _)| *tier == Tier::Optimized) {
                let used = reference.1.last().map_or(0, |step| step.fuel_used);
                let portion_size = moments.u64(..=used / 20) >> moments.u32(..12);
                let way = Way::Changing { portion_size, portions: moments.u64(1..40) >> moments.u32(..3) };
                compare(&reference, &(way, observe(optimized, way, program.seed, fuel, usize::MAX)?))
                    .with_context(|| format!("with {fuel:?}"))?;
            }
            anyhow::Ok(reference.1)
        };
        let steps = run(Fuel { total: self.ample_fuel, grant: 0 })?;
        for _ in 0..SHORT_RUNS {
            let cost = steps[random.usize(..steps.len())].fuel_used;
            let limit = if random.bool() { random.u64(..=cost) } else { cost.saturating_sub(random.u64(..2)) };
            let at_once = run(Fuel { total: limit, grant: 0 })?;
            tally.count(&at_once);
            if random.u8(..3) == 0 {
                let refuelled = run(Fuel { total: limit, grant: random.u64(1..=limit / 20 + 1).max(limit / 500) })?;
                require_same_costs(&at_once, &refuelled).context("with refuelling")?;
            }
        }
        tally.instrumented_steps += self.check_instrumented(program, &steps)?;
        if program.is_portable {
            tally.confirmed_by_wasmi += peer::confirm(&program.wasm, &steps, false)? as u64;
        }
        tally.count(&steps);
        tally.modules += 1;
        let after = engine.counters();
        ensure!(engine.counters().code_refusals == before.code_refusals, "{:?}", engine.notices());
        tally.calls_promoted += after.calls_promoted - before.calls_promoted;
        tally.loops_taken_over += after.loops_taken_over - before.loops_taken_over;
        Ok(())
    }

    /// Both methods must cost what the engine does, as long as calls return. With no size charge to be taken before a
    /// bounds check they must at traps too, which tests where the engine puts its charges. Gives how many steps that was.
    fn check_instrumented(&self, program: &Program, steps: &[Step]) -> Result<u64> {
        let returned = &steps[..steps.iter().take_while(|step| matches!(step.end, End::Returned(_))).count()];
        let schedule = &self.unmetered.config().rules.schedule;
        let is_comparable = |step: &&Step| match step.end {
            End::Returned(_) => true,
            End::Trapped(kind) => {
                kind != TrapKind::StackOverflow && (schedule.per_word, schedule.per_element) == (0, 0)
            }
            End::Stopped | End::OutOfFuel => false,
        };
        let comparable = &steps[..steps.iter().take_while(is_comparable).count()];
        if comparable.is_empty() {
            return Ok(0);
        }
        let (tier, rules) = (crate::TIERS[program.seed as usize % crate::TIERS.len()], &self.unmetered.config().rules);
        // A start function that traps leaves no instance whose global could be read.
        let has_instance = comparable[0].state.is_some();
        for method in METHODS.into_iter().filter(|method| has_instance || *method == tierce::Instrumentation::HostCall)
        {
            let wasm = tierce::instrument(&program.wasm, rules, method)?;
            let linked = link(&Module::from_binary(&self.unmetered, &wasm[..])?)?;
            let observed =
                observe(&linked, Way::On(tier), program.seed, Fuel { total: u64::MAX, grant: 0 }, comparable.len())?;
            require_same_costs(comparable, &observed)
                .with_context(|| format!("instrumented by {method:?}, on {tier}"))?;
            if program.is_portable && !returned.is_empty() {
                peer::confirm(&wasm, returned, true).with_context(|| format!("instrumented by {method:?}"))?;
            }
        }
        Ok(comparable.len() as u64)
    }

    /// The least entropy that can be found whose program still fails.
    pub fn shrink(&self, mut entropy: Vec<u8>) -> Vec<u8> {
        let size_if_failing = |entropy: &[u8]| {
            let program = Program::from_entropy(entropy)?;
            self.check(&program, &mut Tally::default()).err().map(|_| program.wasm.len())
        };
        let (mut best, mut span) = (size_if_failing(&entropy).unwrap_or(0), entropy.len().next_power_of_two() / 2);
        while span > 0 && entropy.len() / span < 200 {
            for start in (0..entropy.len()).step_by(span).rev() {
                let range = start..entropy.len().min(start + span);
                for filling in [0, range.len()] {
                    let mut candidate = entropy.clone();
                    candidate.splice(range.start..range.end.min(candidate.len()), vec![0; filling]);
                    if let Some(size) = size_if_failing(&candidate).filter(|size| *size <= best) {
                        (entropy, best) = (candidate, size);
                        break;
                    }
                }
            }
            span /= 2;
        }
        entropy
    }
}

fn compare((way, steps): &(Way, Vec<Step>), (other_way, other_steps): &(Way, Vec<Step>)) -> Result<()> {
    match (0..steps.len().max(other_steps.len())).find(|at| steps.get(*at) != other_steps.get(*at)) {
        Some(at) => bail!("step {at} differs\n{way:?}: {:?}\n{other_way:?}: {:?}", steps.get(at), other_steps.get(at)),
        None => Ok(()),
    }
}

/// For runs that differ in what host functions see of the fuel, and in the globals.
fn require_same_costs(expected: &[Step], found: &[Step]) -> Result<()> {
    let gist = |step: &Step| {
        let arguments: Vec<_> = step.host_calls.iter().map(|call| call.arguments.clone()).collect();
        (step.end.clone(), step.fuel_used, step.state.as_ref().map(|state| state.memory), arguments)
    };
    let (expected, found): (Vec<_>, Vec<_>) = (expected.iter().map(gist).collect(), found.iter().map(gist).collect());
    ensure!(expected == found, "expected {expected:?}\nfound {found:?}");
    Ok(())
}

impl Tally {
    fn count(&mut self, steps: &[Step]) {
        for step in steps {
            match step.end {
                End::Returned(_) => self.returned += 1,
                End::Trapped(_) | End::Stopped => self.trapped += 1,
                End::OutOfFuel => self.out_of_fuel += 1,
            }
            self.host_calls += step.host_calls.len() as u64;
        }
    }
}
