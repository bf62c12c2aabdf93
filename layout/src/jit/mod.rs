//! Witnesses as machine code: owning it, and calling it safely.

#![allow(unsafe_code)]

mod translate;

use std::any::Any;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, PoisonError};

use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::default_libcall_names;

use self::translate::Job;
use crate::kind::Kind;
use crate::witness::{Owner, Witness};

/// Every witness has this signature, and ignores what it does not need. `from` is a number for `set_tag`.
type Entry = unsafe extern "C" fn(to: *mut u8, from: *const u8, callbacks: *mut Callbacks) -> u64;

/// What generated code calls, with this record's address.
#[repr(C)]
struct Callbacks {
    retain: unsafe extern "C" fn(*mut Callbacks, Kind, u64),
    release: unsafe extern "C" fn(*mut Callbacks, Kind, u64),
    retain_opaque: unsafe extern "C" fn(*mut Callbacks, u16, *const u8, usize),
    release_opaque: unsafe extern "C" fn(*mut Callbacks, u16, *const u8, usize),
    owner: *mut (),
    /// A panic cannot pass through generated code, so it waits here.
    panic: Option<Box<dyn Any + Send>>,
}

/// # Safety
/// `callbacks` was made by [`Code::call`] for an `O`, and that call is running.
#[inline]
unsafe fn serve<O>(callbacks: *mut Callbacks, work: impl FnOnce(&mut O)) {
    // SAFETY: that call lends both to the generated code, which is waiting for us.
    let (panic, owner) = unsafe { (&mut (*callbacks).panic, &mut *(*callbacks).owner.cast::<O>()) };
    if panic.is_none() {
        *panic = catch_unwind(AssertUnwindSafe(|| work(owner))).err();
    }
}

unsafe extern "C" fn count<O: Owner, const RETAINS: bool>(callbacks: *mut Callbacks, kind: Kind, handle: u64) {
    let witness = if RETAINS { O::retain } else { O::release };
    // SAFETY: generated code passes the record that it found this function in.
    unsafe { serve(callbacks, |owner| witness(owner, kind, handle)) }
}

unsafe extern "C" fn count_opaque<O: Owner, const RETAINS: bool>(
    callbacks: *mut Callbacks,
    id: u16,
    value: *const u8,
    len: usize,
) {
    let witness = if RETAINS { O::retain_opaque } else { O::release_opaque };
    // SAFETY: generated code passes the record that it found this function in, and a part of a value that it was lent.
    unsafe { serve(callbacks, |owner| witness(owner, id, std::slice::from_raw_parts(value, len))) }
}

/// Code that touches only the first `size` bytes of the values that it is given.
pub(crate) struct Code {
    /// Only `drop` touches it. The mutex makes the type `Sync`.
    module: Mutex<Option<JITModule>>,
    /// In the order of [`Job::ALL`]. Those for tags are there only for an enum.
    entries: Vec<Entry>,
    size: usize,
    bytes: usize,
}

impl Code {
    pub fn new(witness: &Witness) -> io::Result<Code> {
        let failure = |error: cranelift_module::ModuleError| io::Error::other(error.to_string());
        let flags =
            [("opt_level", "speed"), ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" })];
        let module = JITModule::new(JITBuilder::with_flags(&flags, default_libcall_names()).map_err(failure)?);
        let mut code = Code { module: Mutex::new(None), entries: Vec::new(), size: witness.size, bytes: 0 };
        let module = code.module.get_mut().unwrap_or_else(PoisonError::into_inner).insert(module);
        let mut functions = Vec::new();
        for job in Job::ALL.into_iter().filter(|job| witness.cases.is_some() || !job.is_for_tags()) {
            let (function, bytes) = translate::define(module, witness, job).map_err(|error| failure(*error))?;
            functions.push(function);
            code.bytes += bytes;
        }
        module.finalize_definitions().map_err(failure)?;
        // SAFETY: `define` gives every function the signature of an `Entry`.
        let entry = |id| unsafe { std::mem::transmute::<*const u8, Entry>(module.get_finalized_function(id)) };
        code.entries = functions.into_iter().map(entry).collect();
        Ok(code)
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    fn checked(&self, value: &[u8]) -> *const u8 {
        assert!(value.len() == self.size, "a value must have the size of its type");
        value.as_ptr()
    }

    #[inline]
    fn checked_mut(&self, value: &mut [u8]) -> *mut u8 {
        self.checked(value);
        value.as_mut_ptr()
    }

    /// # Safety
    /// `to` and `from` are checked values that do not overlap, and `to` may be written unless the job is to destroy.
    #[inline]
    unsafe fn call<O: Owner>(&self, job: Job, to: *mut u8, from: *const u8, owner: &mut O) {
        let mut callbacks = Callbacks {
            retain: count::<O, true>,
            release: count::<O, false>,
            retain_opaque: count_opaque::<O, true>,
            release_opaque: count_opaque::<O, false>,
            owner: std::ptr::from_mut(owner).cast(),
            panic: None,
        };
        // SAFETY: the caller vouches for the values, and the callbacks are for this owner.
        unsafe { self.entries[job as usize](to, from, &raw mut callbacks) };
        if let Some(panic) = callbacks.panic {
            resume_unwind(panic);
        }
    }

    #[inline]
    pub fn destroy(&self, value: &[u8], owner: &mut impl Owner) {
        // SAFETY: this job only reads its one value.
        unsafe { self.call(Job::Destroy, self.checked(value).cast_mut(), std::ptr::null(), owner) }
    }

    #[inline]
    pub fn initialize_with_copy(&self, to: &mut [u8], from: &[u8], owner: &mut impl Owner) {
        // SAFETY: `to` is borrowed alone.
        unsafe { self.call(Job::InitializeWithCopy, self.checked_mut(to), self.checked(from), owner) }
    }

    #[inline]
    pub fn assign_with_copy(&self, to: &mut [u8], from: &[u8], owner: &mut impl Owner) {
        // SAFETY: `to` is borrowed alone.
        unsafe { self.call(Job::AssignWithCopy, self.checked_mut(to), self.checked(from), owner) }
    }

    #[inline]
    pub fn assign_with_take(&self, to: &mut [u8], from: &[u8], owner: &mut impl Owner) {
        // SAFETY: `to` is borrowed alone.
        unsafe { self.call(Job::AssignWithTake, self.checked_mut(to), self.checked(from), owner) }
    }

    #[inline]
    pub fn initialize_with_take(&self, to: &mut [u8], from: &[u8]) {
        let entry = self.entries[Job::InitializeWithTake as usize];
        // SAFETY: `to` is borrowed alone, and this job calls nothing back.
        unsafe { entry(self.checked_mut(to), self.checked(from), std::ptr::null_mut()) };
    }

    #[inline]
    pub fn get_tag(&self, value: &[u8]) -> Option<u32> {
        let entry = self.entries[Job::GetTag as usize];
        // SAFETY: this job only reads its one value.
        unsafe { entry(self.checked(value).cast_mut(), std::ptr::null(), std::ptr::null_mut()) }.try_into().ok()
    }

    #[inline]
    pub fn set_tag(&self, value: &mut [u8], case: u32) {
        let (entry, case) = (self.entries[Job::SetTag as usize], std::ptr::without_provenance(case as usize));
        // SAFETY: this job takes a number in place of its second value, and calls nothing back.
        unsafe { entry(self.checked_mut(value), case, std::ptr::null_mut()) };
    }
}

impl Drop for Code {
    fn drop(&mut self) {
        if let Some(module) = self.module.get_mut().unwrap_or_else(PoisonError::into_inner).take() {
            // SAFETY: the code runs only while this is borrowed.
            unsafe { module.free_memory() };
        }
    }
}

impl std::fmt::Debug for Code {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Code").field("bytes", &self.bytes).finish_non_exhaustive()
    }
}
