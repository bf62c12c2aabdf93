//! What only our executor does: it tells a local fault from a runtime's failure, and waits for no compile.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, ensure};
use sp_core::traits::{CallContext, CodeExecutor, ReadRuntimeVersionExt, RuntimeCode, WrappedRuntimeCode};
use sp_state_machine::BasicExternalities;
use tierce::{Allocation, CacheDir, Compiler, Config, Pooling, Tier};
use tierce_substrate::{Builder, TierceExecutor, local_fault};

use crate::assemble;

fn runtime(imports: &str, body: &str) -> Result<Vec<u8>> {
    assemble(&format!(
        r#"(module {imports} (memory (export "memory") 1) (global (export "__heap_base") i32 (i32.const 0))
            (func (export "run") (export "Core_version") (param i32 i32) (result i64) {body} (i64.const 0))
            {})"#,
        if imports.is_empty() {
            String::new()
        } else {
            crate::cases::section("runtime_version", &crate::cases::record(None, 0))
        }
    ))
}

fn builder(adjust: impl FnOnce(&mut Config)) -> Builder {
    let mut config = Config::default();
    (config.cache_dir, config.compiler) = (CacheDir::None, Compiler::None);
    adjust(&mut config);
    TierceExecutor::builder().with_engine_config(config)
}

/// `None` if the call succeeds, and else whether its error is a local fault, which the handler must then have seen.
fn is_local(builder: Builder, code: &[u8], input: &[u8]) -> Result<Option<bool>> {
    let seen = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&seen);
    let executor = builder.on_local_fault(move |_| _ = counter.fetch_add(1, Ordering::Relaxed)).build()?;
    let mut state = BasicExternalities::default();
    state.register_extension(ReadRuntimeVersionExt::new(executor.clone()));
    let code = RuntimeCode { code_fetcher: &WrappedRuntimeCode(code.into()), heap_pages: None, hash: vec![0] };
    let verdict = executor
        .call(&mut state, &code, "run", input, CallContext::Offchain)
        .0
        .err()
        .map(|error| local_fault(&error).is_some());
    ensure!(seen.load(Ordering::Relaxed) == usize::from(verdict == Some(true)), "the handler was told {seen:?} times");
    Ok(verdict)
}

pub fn check() -> Result<()> {
    let missing = runtime(r#"(import "env" "ext_new" (func $new))"#, "(call $new)")?;
    let panicking =
        runtime(r#"(import "env" "ext_storage_commit_transaction_version_1" (func $commit))"#, "(call $commit)")?;
    let asker = runtime(
        r#"(import "env" "ext_misc_runtime_version_version_1" (func $ask (param i64) (result i64)))"#,
        "(drop (call $ask (i64.or (i64.extend_i32_u (local.get 0)) (i64.shl (i64.extend_i32_u (local.get 1)) (i64.const 32)))))",
    )?;
    let one_instance = || {
        let mut pool = Pooling::default();
        pool.instances = Some(1);
        builder(|config| config.allocation = Allocation::Pooling(pool))
    };
    let (usual, asked) = (|| builder(|_| {}), runtime("", "")?);
    let no_worker = builder(|config| config.compiler = Compiler::WorkerAt("/no/such/worker".into()));
    let cases = [
        ("a missing function", is_local(usual().with_allow_missing_host_functions(true), &missing, &[])?, Some(true)),
        ("a refused import", is_local(usual(), &missing, &[])?, Some(false)),
        ("a panic in sp-io", is_local(usual(), &panicking, &[])?, Some(false)),
        (
            "no compiled code for a pinned tier",
            is_local(builder(|config| config.tier = Some(Tier::Optimized)), &asker, &[])?,
            Some(true),
        ),
        (
            "no room for the heap",
            is_local(builder(|config| config.address_space_bytes = 1 << 20), &asker, &[])?,
            Some(true),
        ),
        ("no room to ask for a version", is_local(one_instance(), &asker, &asked)?, Some(true)),
        ("room to ask for a version", is_local(usual(), &asker, &asked)?, None),
        ("a worker that never comes", is_local(no_worker, &asker, &[])?, None),
    ];
    for (name, found, expected) in cases {
        ensure!(found == expected, "{name}: whether it is a local fault is {found:?}");
    }
    println!("{} cases tell local faults from a runtime's failures", cases.len());
    Ok(())
}
