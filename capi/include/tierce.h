// The C interface of Tierce, a deterministic, metered WebAssembly engine. `cargo xtask header` makes this file.
//
// Errors.  A function that returns `tierce_error *` gives null on success, and otherwise an error that the host frees.
// Pointers.  A pointer must be valid for the length of the function, and nothing keeps it unless that is stated. Text ends
//   in a zero byte. A null pointer is an error, except with a length of 0.
// Handles.  Engines, modules and instances are numbers that may be copied. One that was freed gives an error wherever it
//   is used. A function that fails to make one writes a handle of 0, which may be freed to no effect.
// Values.  Each is the bits of a number in a `uint64_t`. Those of an i32 or an f32 are the lower half, and the upper half
//   is zero when the library gives one, and ignored when it takes one.

#ifndef TIERCE_H
#define TIERCE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define TIERCE_MUST_USE __attribute__((warn_unused_result))
#else
#define TIERCE_MUST_USE
#endif

// The module was refused. Every host with the same rules and caps refuses it.
#define TIERCE_ERROR_INVALID 1

// An import, an export or the memory is missing, or has another type. It is the same on every such host too.
#define TIERCE_ERROR_LINK 2

// An access by the host lay outside the guest's memory. It is the same on every such host too.
#define TIERCE_ERROR_BOUNDS 3

// A local fault: this machine lacked memory, a worker or the like. This kind and all above it say nothing about the
// contract, and must never be recorded as its result.
#define TIERCE_FAULT 100

// A local fault: the deadline passed.
#define TIERCE_FAULT_DEADLINE 101

// A local fault: `tierce_instance_cancel` was called.
#define TIERCE_FAULT_CANCELLED 102

// A local fault: a host function returned a negative code.
#define TIERCE_FAULT_HOST 103

// The host misused the library: a null pointer, a stale handle, a bad setting. Another host may not have.
#define TIERCE_ERROR_USAGE 104

// The best tier that is there. No call waits for a compile.
#define TIERCE_TIER_AUTO 0

// The interpreter, which is the only tier outside x86-64 Linux.
#define TIERCE_TIER_INTERPRETER 1

// Code from the one-pass compiler.
#define TIERCE_TIER_BASELINE 2

// Code from Cranelift. Whoever pins this tier waits for it.
#define TIERCE_TIER_OPTIMIZED 3

// There is no outcome, because the function gave an error.
#define TIERCE_NO_OUTCOME 0

// The function returned, and its results are written.
#define TIERCE_RETURNED 1

// The guest trapped.
#define TIERCE_TRAPPED 2

// The fuel ran out. The instance can then only be freed.
#define TIERCE_OUT_OF_FUEL 3

// A host function returned a positive code.
#define TIERCE_STOPPED 4

// A host function's access to the instance that called it, for that function's thread and until it returns.
//
// When a `tierce_caller_` function fails, return at once, with any code: the call ends as that failure says, so a bad
// pointer is a trap and a lack of fuel is `TIERCE_OUT_OF_FUEL`. A caller must not be used after its host function
// has returned.
typedef struct tierce_caller tierce_caller;

// Why a function failed. Whoever receives one owns it, only reads it, and gives it to `tierce_error_free`.
typedef struct tierce_error {
  // A `TIERCE_ERROR_` or `TIERCE_FAULT` constant.
  uint32_t kind;
  // For `TIERCE_FAULT_HOST`, the host function's code.
  int32_t host_code;
  // The cause, in UTF-8.
  const char *message;
} tierce_error;

// The settings of an engine. Zero is the default for every field.
typedef struct tierce_config {
  // The name of a set of rules, or the text of a rules file. Null is "default-v1".
  const char *rules;
  // The folder for optimised code. Null is TIERCE_CACHE_DIR, or else the user's cache folder, and "" is none.
  const char *cache_dir;
  // The executable that compiles. "" is none. Null looks for `tierce` beside the library, in ../bin from there, and
  // on the PATH, and gives a notice if it is missing.
  const char *worker;
  // With 0, host functions run on the guest's stack, and can count on 8 MiB. Otherwise they run on the calling
  // thread's own, and a call that finds fewer bytes left there is a local fault. Go needs that.
  uint64_t thread_stack_bytes;
  // A `TIERCE_TIER_` constant.
  uint64_t tier;
} tierce_config;

// Loads and runs modules under one set of rules. Any number of threads may use it at once.
typedef struct tierce_engine {
  uint64_t id;
} tierce_engine;

// It runs on the thread that made the call, and so on several threads at once if they all make calls.
//
// It returns 0 after writing its results. A positive code ends the call with the outcome `TIERCE_STOPPED`, for what the
// contract did wrong. A negative code ends it with the local fault `TIERCE_FAULT_HOST`, for this machine's own trouble.
// It must not throw, `longjmp` or panic: keep the exception, return a code, and throw it again after the call.
typedef int32_t (*tierce_host_function)(void *context,
                                        struct tierce_caller *caller,
                                        const uint64_t *arguments,
                                        uint64_t *results);

// A valid module with its imports resolved. Keep one for each contract. Any number of threads may use it at once.
typedef struct tierce_module {
  uint64_t id;
} tierce_module;

// A fresh instance of a module, with its own memory and fuel. It is cheap: make one for each message.
//
// Any thread may use it, but one at a time: while a function is using it, another gives `TIERCE_ERROR_USAGE`. That
// includes its own host functions, which have their `tierce_caller`. Only cancelling and freeing work at any time.
typedef struct tierce_instance {
  uint64_t id;
} tierce_instance;

// How a call ended. But for `tier`, it is the same on every host with the same rules, and may go on chain.
typedef struct tierce_outcome {
  // `TIERCE_RETURNED`, `TIERCE_TRAPPED`, `TIERCE_OUT_OF_FUEL` or `TIERCE_STOPPED`.
  uint32_t kind;
  // For `TIERCE_STOPPED`, the host function's code.
  int32_t stop_code;
  // The fuel that the instance has used since it was last given some.
  uint64_t fuel_used;
  // The `TIERCE_TIER_` that ran the call.
  uint32_t tier;
  // For `TIERCE_TRAPPED`, a stable name such as "division_by_zero". Otherwise it is empty.
  char trap[32];
} tierce_outcome;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The context that `tierce_instance_new` was given, or null for a null caller.
void *tierce_caller_context(struct tierce_caller *caller);

// Lends `len` bytes of the guest's memory to read, or fails and gives null.
//
// The loan ends when the host function returns or uses `tierce_caller_call`.
const uint8_t *tierce_caller_bytes(struct tierce_caller *caller, uint32_t address, uint32_t len);

// Like `tierce_caller_bytes`, but these bytes, and no others, may be written.
uint8_t *tierce_caller_writable_bytes(struct tierce_caller *caller, uint32_t address, uint32_t len);

// The size of the guest's memory in bytes, or 0 on failure.
uint64_t tierce_caller_memory_size(struct tierce_caller *caller);

// The fuel that is left, or 0 on failure. It is exact, and the same on every tier.
uint64_t tierce_caller_fuel(struct tierce_caller *caller);

// Takes fuel for work that the host is about to do. It fails, and gives false, if there is too little.
bool tierce_caller_charge(struct tierce_caller *caller, uint64_t fuel);

// Calls an export of the same instance, on the same fuel. Unless that returns, this fails and gives false.
bool tierce_caller_call(struct tierce_caller *caller,
                        const char *name,
                        const uint64_t *arguments,
                        size_t argument_count,
                        uint64_t *results,
                        size_t result_count);

// Makes an engine, which the host owns. Pass `&config, sizeof config`, or `NULL, 0` for the defaults.
TIERCE_MUST_USE
struct tierce_error *tierce_engine_new(const struct tierce_config *config,
                                       size_t config_size,
                                       struct tierce_engine *engine);

// Gives up an engine, on any thread. Its modules and instances keep working, and its worker ends after the last.
struct tierce_error *tierce_engine_free(struct tierce_engine engine);

// Offers a host function to the modules that are loaded from now on. Any thread may do so.
//
// `signature` has a letter for each parameter, a colon, and a letter for each result, 32 at most: `i` is i32, `I` is
// i64, `f` is f32 and `F` is f64, as in "ii:I". The host keeps `context` alive until the engine and all its modules
// and instances are freed, and every call that was running has returned.
TIERCE_MUST_USE
struct tierce_error *tierce_engine_define(struct tierce_engine engine,
                                          const char *module,
                                          const char *name,
                                          const char *signature,
                                          tierce_host_function function,
                                          void *context);

// Reads a counter, on any thread. The names are interpreter_calls, baseline_calls, optimized_calls, baseline_functions,
// baseline_bytes, modules_validated, memory_cache_hits, disk_cache_hits, compiles, compile_failures, code_refusals,
// calls_promoted, loops_taken_over, workers_started and queue_length.
TIERCE_MUST_USE
struct tierce_error *tierce_engine_counter(struct tierce_engine engine,
                                           const char *name,
                                           uint64_t *value);

// Writes why the engine works less well than it could, such as a missing worker, on any thread. There is a line for
// each notice, and then a zero byte. What does not fit in `size` bytes is cut off.
TIERCE_MUST_USE struct tierce_error *tierce_engine_notices(struct tierce_engine engine, char *buffer, size_t size);

// Frees an error, on any thread. Null is allowed.
void tierce_error_free(struct tierce_error *error);

// Makes an instance with this much fuel, on any thread. The host owns it. No guest code runs yet.
//
// `context` is only kept for `tierce_caller_context`.
TIERCE_MUST_USE
struct tierce_error *tierce_instance_new(struct tierce_module module,
                                         uint64_t fuel,
                                         void *context,
                                         struct tierce_instance *instance);

// Gives up an instance, on any thread and at any time. It does not wait: a call that is running goes on to its end, and
// its host functions still use their contexts.
struct tierce_error *tierce_instance_free(struct tierce_instance instance);

// Gives the calls from now on this much fuel between them, and counts from zero again. One thread at a time.
TIERCE_MUST_USE struct tierce_error *tierce_instance_set_fuel(struct tierce_instance instance, uint64_t fuel);

// Holds the memory to this many pages of 64 KiB, at most the rules' limit. It changes results, so every node must set
// the same at the same point. After the start it only limits growth. One thread at a time.
TIERCE_MUST_USE struct tierce_error *tierce_instance_cap_pages(struct tierce_instance instance, uint32_t pages);

// Like `tierce_instance_cap_pages`, for the slots of the logical stack.
TIERCE_MUST_USE struct tierce_error *tierce_instance_cap_stack(struct tierce_instance instance, uint32_t slots);

// Ends every call that runs this long from now, or later, with `TIERCE_FAULT_DEADLINE`. `UINT64_MAX` takes the deadline
// away. One thread at a time.
TIERCE_MUST_USE
struct tierce_error *tierce_instance_set_deadline(struct tierce_instance instance,
                                                  uint64_t nanoseconds);

// Ends the call that is running, or else the next, with `TIERCE_FAULT_CANCELLED`. Any thread may do so at any time, but
// no signal handler.
TIERCE_MUST_USE struct tierce_error *tierce_instance_cancel(struct tierce_instance instance);

// Sets up the memory and runs the start function, unless that was done. The first call does so too, so this is only
// needed in order to write to the memory before it. One thread at a time.
TIERCE_MUST_USE
struct tierce_error *tierce_instance_start(struct tierce_instance instance,
                                           struct tierce_outcome *outcome);

// Calls an export on this thread. A trap is an outcome and no error. After a local fault, the instance can only be
// freed. One thread at a time.
TIERCE_MUST_USE
struct tierce_error *tierce_instance_call(struct tierce_instance instance,
                                          const char *name,
                                          const uint64_t *arguments,
                                          size_t argument_count,
                                          uint64_t *results,
                                          size_t result_count,
                                          struct tierce_outcome *outcome);

// Copies `len` bytes out of the memory of an instance that has started. One thread at a time.
TIERCE_MUST_USE
struct tierce_error *tierce_instance_read(struct tierce_instance instance,
                                          uint32_t address,
                                          uint8_t *bytes,
                                          uint32_t len);

// Copies `len` bytes into the memory of an instance that has started, or none. One thread at a time.
TIERCE_MUST_USE
struct tierce_error *tierce_instance_write(struct tierce_instance instance,
                                           uint32_t address,
                                           const uint8_t *bytes,
                                           uint32_t len);

// Loads binary Wasm and links it to the engine's host functions, on any thread. The host owns the module. The bytes are
// copied, and nothing waits for a compile.
TIERCE_MUST_USE
struct tierce_error *tierce_module_new(struct tierce_engine engine,
                                       const uint8_t *wasm,
                                       size_t len,
                                       struct tierce_module *module);

// Like `tierce_module_new`, for Wasm text. It is for tests: a node should accept only binaries.
TIERCE_MUST_USE
struct tierce_error *tierce_module_from_text(struct tierce_engine engine,
                                             const char *wat,
                                             struct tierce_module *module);

// Waits, on any thread, until the module has optimised code. Without this, its first call has it compiled meanwhile.
TIERCE_MUST_USE struct tierce_error *tierce_module_wait_optimized(struct tierce_module module);

// Gives up a module, on any thread. Its instances keep working.
struct tierce_error *tierce_module_free(struct tierce_module module);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* TIERCE_H */
