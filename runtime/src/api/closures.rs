//! Turns Rust closures into functions that any tier can call.

use std::marker::PhantomData;
use std::mem::MaybeUninit;

use smallvec::SmallVec;
use tierce_compiler::module::Import;
use tierce_compiler::schedule::memory_charge;
use tierce_compiler::types::{FuncType, ValType};

use super::caller::Caller;
use super::store::Token;
use super::typed::{MAX_VALUES, WasmType, WasmTypes, Words, for_each_tuple, func_type};
use super::value::Val;
use crate::base::ids::InstanceId;
use crate::base::word::Word;
use crate::vm::host::{HostFunc, Invoke};
use crate::vm::outcome::{Halt, Trap};
use crate::vm::store::StoreCore;

pub(super) fn untyped<T>(
    ty: FuncType,
    closure: impl Fn(Caller<'_, T>, &[Val], &mut [Val]) -> Result<(), Halt> + Send + Sync + 'static,
) -> HostFunc {
    // SAFETY: the closure is `'static`.
    unsafe { HostFunc::new(ty.clone(), Untyped { simple: Simple::of(&ty), ty, closure, data: PhantomData }) }
}

pub(super) fn memcpy<T>(
    otherwise: impl Fn(Caller<'_, T>, u32, u32, u32) -> Result<u32, Halt> + Send + Sync + 'static,
) -> HostFunc {
    let copy = move |mut caller: Caller<'_, T>, (to, from, len): (u32, u32, u32)| {
        if len == 0 || to.abs_diff(from) < len {
            return otherwise(caller, to, from, len);
        }
        caller.memory().get(to.max(from), len)?;
        caller.core.charge_size(memory_charge(&caller.core.engine.rules().schedule, len))?;
        caller.core.copy_bytes(caller.instance().id, to, from, len)?;
        Ok(to)
    };
    // SAFETY: it holds only `otherwise`, which is `'static`.
    HostFunc { is_memcpy: true, ..unsafe { typed(copy) } }
}

pub(super) fn unknown_import(import: &Import, ty: FuncType) -> HostFunc {
    // SAFETY: a trap is `'static`.
    unsafe { HostFunc::new(ty, Trapping(Trap::of_unknown_import(&import.module, &import.name))) }
}

struct Trapping(Trap);

impl Invoke for Trapping {
    unsafe fn invoke(&self, _: &mut StoreCore, _: InstanceId, _: *const u64) -> Result<u64, Halt> {
        Err(self.0.clone().into())
    }
}

/// Hands results over as the native ABI wants them.
///
/// # Safety
/// With several results, the word after the parameters is the address of room for them.
#[inline(always)]
pub(super) unsafe fn deliver(results: &[u64], arguments: *const u64, param_count: usize) -> u64 {
    if results.len() > 1 {
        // SAFETY: the caller vouches for the address.
        unsafe { (*arguments.add(param_count) as *mut u64).copy_from_nonoverlapping(results.as_ptr(), results.len()) };
    }
    results.first().copied().unwrap_or(0)
}

struct Typed<T, P, R, F> {
    closure: F,
    types: PhantomData<fn(T, P) -> R>,
}

impl<T, P: WasmTypes, R: HostResult, F> Invoke for Typed<T, P, R, F>
where
    F: Fn(Caller<'_, T>, P) -> R + Send + Sync,
{
    #[inline(always)]
    unsafe fn invoke(&self, core: &mut StoreCore, instance: InstanceId, arguments: *const u64) -> Result<u64, Halt> {
        // SAFETY: the caller vouches for the data and the arguments.
        let (caller, words) =
            unsafe { (Caller::new(core, instance), std::slice::from_raw_parts(arguments, P::TYPES.len())) };
        let mut results = [0; MAX_VALUES];
        (self.closure)(caller, P::read(words)).into_result()?.write(&mut results);
        // SAFETY: likewise.
        Ok(unsafe { deliver(&results[..R::Values::TYPES.len()], arguments, P::TYPES.len()) })
    }
}

struct Untyped<T, F> {
    ty: FuncType,
    simple: Option<Simple>,
    closure: F,
    data: PhantomData<fn(T)>,
}

/// A signature of a few integers with one result at most, as most are.
#[derive(Clone, Copy)]
struct Simple {
    params: usize,
    is_wide: [bool; MAX_SIMPLE_PARAMS],
    result_is_wide: Option<bool>,
}

const MAX_SIMPLE_PARAMS: usize = 4;

impl Simple {
    fn of(ty: &FuncType) -> Option<Simple> {
        let are_integers = ty.params().iter().chain(ty.results()).all(|ty| matches!(ty, ValType::I32 | ValType::I64));
        (are_integers && ty.params().len() <= MAX_SIMPLE_PARAMS && ty.results().len() <= 1).then(|| Simple {
            params: ty.params().len(),
            is_wide: std::array::from_fn(|position| ty.params().get(position) == Some(&ValType::I64)),
            result_is_wide: ty.results().first().map(|ty| *ty == ValType::I64),
        })
    }
}

impl<T, F> Invoke for Untyped<T, F>
where
    F: Fn(Caller<'_, T>, &[Val], &mut [Val]) -> Result<(), Halt> + Send + Sync + 'static,
{
    #[inline(always)]
    unsafe fn invoke(&self, core: &mut StoreCore, instance: InstanceId, arguments: *const u64) -> Result<u64, Halt> {
        let Some(Simple { params, is_wide, result_is_wide }) = &self.simple else {
            // SAFETY: the caller vouches for the same.
            return unsafe { self.invoke_any(core, instance, arguments) };
        };
        let integer = |is_wide, word: u64| if is_wide { Val::I64(word.cast_signed()) } else { Val::I32(word as i32) };
        let mut room = [MaybeUninit::uninit(); MAX_SIMPLE_PARAMS];
        let values = &mut room[..MAX_SIMPLE_PARAMS.min(*params)];
        for (position, place) in values.iter_mut().enumerate() {
            // SAFETY: the caller vouches that there is a word for each parameter.
            place.write(integer(is_wide[position], unsafe { *arguments.add(position) }));
        }
        let mut result = [integer(*result_is_wide == Some(true), 0)];
        // SAFETY: each value was written just now, and the caller vouches for the data.
        let (values, caller) = unsafe { (values.assume_init_ref(), Caller::new(core, instance)) };
        (self.closure)(caller, values, &mut result[..usize::from(result_is_wide.is_some())])?;
        match (result_is_wide, &result[0]) {
            (None, _) => Ok(0),
            (Some(false), Val::I32(value)) => Ok(value.to_word()),
            (Some(true), Val::I64(value)) => Ok(value.to_word()),
            _ => to_words(&result, self.ty.results(), core).map(|words| words[0]),
        }
    }
}

impl<T, F: Fn(Caller<'_, T>, &[Val], &mut [Val]) -> Result<(), Halt>> Untyped<T, F> {
    /// # Safety
    /// As for [`Invoke::invoke`].
    #[inline(never)]
    unsafe fn invoke_any(
        &self,
        core: &mut StoreCore,
        instance: InstanceId,
        arguments: *const u64,
    ) -> Result<u64, Halt> {
        let (params, results) = (self.ty.params().len(), self.ty.results().len());
        let (mut nearby, mut apart);
        let room = if params + results <= MAX_VALUES {
            nearby = [MaybeUninit::uninit(); MAX_VALUES];
            &mut nearby[..]
        } else {
            apart = Box::new_uninit_slice(params + results);
            &mut apart[..]
        };
        let (values, room) = room.split_at_mut(params);
        // SAFETY: the caller vouches that there is a word of the right type for each parameter.
        let values = unsafe { fill(values, self.ty.params(), |position| *arguments.add(position), core) };
        // SAFETY: zero is a value of every type.
        let results = unsafe { fill(room, self.ty.results(), |_| 0, core) };
        // SAFETY: the caller vouches for the data.
        (self.closure)(unsafe { Caller::new(core, instance) }, values, results)?;
        match (&*results, self.ty.results()) {
            ([], _) => Ok(0),
            ([Val::I32(value)], [ValType::I32]) => Ok(value.to_word()),
            ([Val::I64(value)], [ValType::I64]) => Ok(value.to_word()),
            // SAFETY: the caller vouches for the arguments.
            (values, types) => to_words(values, types, core).map(|words| unsafe { deliver(&words, arguments, params) }),
        }
    }
}

/// Writes a value for each type at the start of `room`. Integers are written in place, since copying a `Val` that was
/// just made stalls the processor for longer than the rest of the call takes.
///
/// # Safety
/// `word` gives a value of the type at each position, in this store.
#[inline(always)]
unsafe fn fill<'a>(
    room: &'a mut [MaybeUninit<Val>],
    types: &[ValType],
    word: impl Fn(usize) -> u64,
    core: &StoreCore,
) -> &'a mut [Val] {
    let room = &mut room[..types.len()];
    for (position, (place, ty)) in room.iter_mut().zip(types).enumerate() {
        match ty {
            ValType::I32 => place.write(Val::I32(Word::from_word(word(position)))),
            ValType::I64 => place.write(Val::I64(Word::from_word(word(position)))),
            // SAFETY: the caller vouches for the word.
            _ => place.write(unsafe { Val::from_word(*ty, word(position), core) }),
        };
    }
    // SAFETY: every place was written just now.
    unsafe { room.assume_init_mut() }
}

#[inline(never)]
fn to_words(values: &[Val], types: &[ValType], core: &StoreCore) -> Result<SmallVec<[u64; 4]>, Halt> {
    values.iter().zip(types).map(|(value, ty)| Ok(value.to_word(*ty, core)?)).collect()
}

/// What a host function returns: [`WasmTypes`], or a `Result` of those and a [`Halt`].
pub trait HostResult: IntoResult {}

pub trait IntoResult: 'static {
    type Values: WasmTypes;
    fn into_result(self) -> Result<Self::Values, Halt>;
}

impl<R: WasmTypes> HostResult for R {}
impl<R: WasmTypes> HostResult for Result<R, Halt> {}

impl<R: WasmTypes> IntoResult for R {
    type Values = R;

    #[inline]
    fn into_result(self) -> Result<R, Halt> {
        Ok(self)
    }
}

impl<R: WasmTypes> IntoResult for Result<R, Halt> {
    type Values = R;

    #[inline]
    fn into_result(self) -> Result<R, Halt> {
        self
    }
}

/// A closure that takes a [`Caller`] or not, then up to 16 [`WasmType`]s, and returns a [`HostResult`].
///
/// `Signature` only tells the cases apart.
#[diagnostic::on_unimplemented(
    message = "this closure cannot be a host function for state of type `{T}`",
    label = "not a host function",
    note = "it may take `Caller<'_, {T}>` first, and then up to 16 of `i32`, `u32`, `i64`, `u64`, `f32`, `f64` and `Option<ExternRef>`",
    note = "it returns `()`, one such value, a tuple of them, or `Result<_, Halt>` of those",
    note = "write out the type of every parameter; it must be `Fn + Send + Sync + 'static`, so keep what changes in the store's state"
)]
pub trait IntoHostFunc<T, Signature>: Erase<T, Signature> {}

#[diagnostic::do_not_recommend]
impl<T, Signature, Closure: Erase<T, Signature>> IntoHostFunc<T, Signature> for Closure {}

pub trait Erase<T, Signature> {
    fn erase(self, _: Token) -> HostFunc;
}

/// # Safety
/// `closure` holds no borrow. The compiler cannot tell, since its type names `T`.
unsafe fn typed<T, P: WasmTypes, R: HostResult>(closure: impl Fn(Caller<'_, T>, P) -> R + Send + Sync) -> HostFunc {
    // SAFETY: the caller vouches for it.
    unsafe { HostFunc::new(func_type::<P, R::Values>(), Typed { closure, types: PhantomData }) }
}

pub struct WithCaller;
pub struct WithoutCaller;

macro_rules! closures {
    ($($name:ident $position:tt)*) => {
        impl<T, $($name: WasmType,)* R: HostResult, Closure> Erase<T, (WithCaller, ($($name,)*), R)> for Closure
        where
            Closure: Fn(Caller<'_, T>, $($name),*) -> R + Send + Sync + 'static,
        {
            fn erase(self, _: Token) -> HostFunc {
                // SAFETY: it holds only `self`, which is `'static`.
                unsafe { typed(move |caller: Caller<'_, T>, _values: ($($name,)*)| self(caller, $(_values.$position),*)) }
            }
        }

        impl<T, $($name: WasmType,)* R: HostResult, Closure> Erase<T, (WithoutCaller, ($($name,)*), R)> for Closure
        where
            Closure: Fn($($name),*) -> R + Send + Sync + 'static,
        {
            fn erase(self, _: Token) -> HostFunc {
                // SAFETY: likewise.
                unsafe { typed(move |_: Caller<'_, T>, _values: ($($name,)*)| self($(_values.$position),*)) }
            }
        }
    };
}

for_each_tuple!(closures);
