//! The stacks that guests, and the host functions they call, run on. Each thread keeps those it has used.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::x86_64::{refuel_trampoline, stack_pointer, switch_stack};

const GUARD_BYTES: usize = 64 << 10;
/// The top word holds the refuel routine's address, and the one beneath keeps the alignment.
const HEADER_BYTES: usize = 16;
const SPARE_STACKS: usize = 2;

thread_local! {
    /// The start and size of the guest stack that this thread is on. The size is zero on its own stack.
    static IN_USE: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
    static SPARE: RefCell<Vec<Stack>> = const { RefCell::new(Vec::new()) };
}

/// Owns a mapping that is aligned to its size, with a guard at its low end.
struct Stack {
    start: usize,
    bytes: usize,
}

impl Stack {
    #[cold]
    fn new(bytes: usize) -> io::Result<Stack> {
        assert!(bytes.is_power_of_two() && bytes > GUARD_BYTES);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | libc::MAP_STACK;
        // SAFETY: a new mapping at an address of the kernel's choosing disturbs nothing.
        let area = unsafe { libc::mmap(std::ptr::null_mut(), 2 * bytes, libc::PROT_NONE, flags, -1, 0) };
        if area == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let stack = Stack { start: (area as usize).next_multiple_of(bytes), bytes };
        drop(Stack { start: area as usize, bytes: stack.start - area as usize });
        drop(Stack { start: stack.top(), bytes: area as usize + 2 * bytes - stack.top() });
        let usable = (stack.start + GUARD_BYTES) as *mut c_void;
        // SAFETY: the range lies in the mapping that `stack` owns.
        if unsafe { libc::mprotect(usable, bytes - GUARD_BYTES, libc::PROT_READ | libc::PROT_WRITE) } != 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the top word was just made writable.
        unsafe { *(stack.top() as *mut usize).sub(1) = refuel_trampoline as *const () as usize };
        Ok(stack)
    }

    fn top(&self) -> usize {
        self.start + self.bytes
    }

    fn take(bytes: usize) -> io::Result<Stack> {
        let spare = SPARE.try_with(|spare| spare.borrow_mut().pop()).ok().flatten();
        spare.filter(|stack| stack.bytes == bytes).map_or_else(|| Stack::new(bytes), Ok)
    }

    fn put_back(self) {
        _ = SPARE.try_with(|spare| {
            let mut spare = spare.borrow_mut();
            if spare.len() < SPARE_STACKS {
                spare.push(self);
            }
        });
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: we own the range and nothing runs on it. An empty range is refused, which does no harm.
        unsafe { libc::munmap(self.start as *mut c_void, self.bytes) };
    }
}

/// Runs `work` on a stack of `stack_bytes`, a power of two, with at least `need_bytes` free.
/// A thread that is on such a stack already stays there.
#[inline]
pub fn on_guest_stack<R>(stack_bytes: usize, need_bytes: usize, work: impl FnOnce() -> R) -> io::Result<R> {
    let (start, bytes) = IN_USE.get();
    // A host function may have moved to a stack of its own, so the pointer can be anywhere.
    if bytes == stack_bytes && (GUARD_BYTES + need_bytes..bytes).contains(&stack_pointer().wrapping_sub(start)) {
        return Ok(work());
    }
    assert!(GUARD_BYTES + HEADER_BYTES + need_bytes < stack_bytes);
    let stack = Stack::take(stack_bytes)?;
    let (mut work, mut result) = (Some(work), None);
    IN_USE.set((stack.start, stack.bytes));
    run_on(&stack, &mut || result = work.take().map(|work| catch_unwind(AssertUnwindSafe(work))));
    IN_USE.set((start, bytes));
    stack.put_back();
    Ok(result.expect("the work has run").unwrap_or_else(|panic| resume_unwind(panic)))
}

#[inline]
fn run_on<F: FnMut()>(stack: &Stack, work: &mut F) {
    unsafe extern "C" fn run<F: FnMut()>(work: *mut c_void) {
        // SAFETY: `run_on` passes its `&mut F`, and waits for us.
        unsafe { (*work.cast::<F>())() }
    }
    // SAFETY: the stack is ours alone and its top is aligned. A panic in an `extern "C"` function cannot unwind.
    unsafe { switch_stack(std::ptr::from_mut(work).cast(), run::<F>, stack.top() - HEADER_BYTES) }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BYTES: usize = 1 << 20;

    fn stack_start() -> usize {
        stack_pointer() & !(BYTES - 1)
    }

    #[test]
    fn a_nested_call_stays_on_the_stack_only_while_there_is_room() {
        let (outer, roomy, cramped) = on_guest_stack(BYTES, 0, || {
            let filler = std::hint::black_box([0u8; BYTES / 8]);
            let roomy = on_guest_stack(BYTES, BYTES / 4, stack_start).unwrap();
            let cramped = on_guest_stack(BYTES, BYTES * 7 / 8, stack_start).unwrap();
            std::hint::black_box(&filler);
            (stack_start(), roomy, cramped)
        })
        .unwrap();
        assert_eq!(roomy, outer);
        assert_ne!(cramped, outer);
    }

    #[test]
    fn a_panic_reaches_the_caller_and_the_stack_is_used_again() {
        let first = on_guest_stack(BYTES, 0, stack_start).unwrap();
        let panic =
            catch_unwind(|| on_guest_stack(BYTES, 0, || resume_unwind(Box::new(7)))).map(|_: io::Result<()>| ());
        assert_eq!(panic.unwrap_err().downcast_ref(), Some(&7));
        assert_eq!(on_guest_stack(BYTES, 0, stack_start).unwrap(), first);
    }
}
