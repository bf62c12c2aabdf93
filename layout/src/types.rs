//! Instantiates layouts: resolves their names and generic arguments, and interns their programs.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::sync::Arc;

use crate::bits::Values;
use crate::error::{Error, ErrorKind};
use crate::flatten::{Purpose, flatten};
use crate::kind::{Kind, Strength};
use crate::layout::{Form, Layout, MAX_EMPTY_CASES};
use crate::program::Program;
use crate::shape::{Shape, Structure};
use crate::witness::{Type, Witness};
use crate::{MAX_PARTS, MAX_VALUE_BYTES};

/// The names that resilient types are resolved by, and the programs that types share.
#[derive(Debug, Default)]
pub struct Types {
    written: HashMap<String, Arc<Layout>>,
    resolved: HashMap<String, Built>,
    /// The names that are being resolved, outermost first.
    resolving: Vec<String>,
    witnesses: HashSet<Arc<Witness>>,
    passing_programs: HashSet<Arc<Program>>,
    #[cfg(feature = "jit")]
    compiled: HashMap<Arc<Witness>, Arc<crate::jit::Code>>,
}

#[derive(Clone, Debug)]
struct Built {
    shape: Arc<Shape>,
    depth: u32,
    /// Whether it depends on no name and no generic argument.
    is_fixed: bool,
}

impl Types {
    /// The layout may use names that are defined later, and no generic argument.
    pub fn define(&mut self, name: &str, layout: Layout) -> Result<(), Error> {
        self.check_unused(name, layout.offset)?;
        self.written.insert(name.into(), Arc::new(layout));
        Ok(())
    }

    /// Defines a type whose values only the host understands. Programs call out to the [`Owner`](crate::Owner) with `id`.
    pub fn define_opaque(&mut self, name: &str, id: u16, size: u16, alignment: u8) -> Result<(), Error> {
        self.check_unused(name, 0)?;
        Error::check_size(size.into(), MAX_VALUE_BYTES, VALUE_BYTES, 0)?;
        if ![1, 2, 4, 8].contains(&alignment) {
            return Err(Error::malformed("an alignment must be 1, 2, 4 or 8", 0));
        }
        let shape = Shape::new(size.into(), alignment.into(), Structure::Opaque(id), Values::default());
        self.resolved.insert(name.into(), Built { shape, depth: 1, is_fixed: false });
        Ok(())
    }

    fn check_unused(&self, name: &str, offset: usize) -> Result<(), Error> {
        if self.written.contains_key(name) || self.resolved.contains_key(name) {
            return Err(Error::malformed(format!("the type {name:?} is defined twice"), offset));
        }
        Ok(())
    }

    pub fn instantiate(&mut self, layout: &Layout, arguments: &[Type]) -> Result<Type, Error> {
        let Built { shape, depth, .. } = self.build(layout, arguments, 1)?;
        let (program, cases) = (flatten(&shape, Purpose::Owning), shape.cases().cloned().map(Box::new));
        Ok(Type {
            witness: intern(&mut self.witnesses, Witness { size: shape.size, program, cases }),
            passing: intern(&mut self.passing_programs, flatten(&shape, Purpose::Passing)),
            shape,
            depth,
            #[cfg(feature = "jit")]
            code: None,
        })
    }

    /// The same type, marked to run its witnesses as machine code. Types that share witnesses share that too.
    #[cfg(feature = "jit")]
    pub fn compile(&mut self, ty: &Type) -> std::io::Result<Type> {
        use std::collections::hash_map::Entry;
        let code = match self.compiled.entry(Arc::clone(&ty.witness)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(Arc::new(crate::jit::Code::new(&ty.witness)?)),
        };
        Ok(Type { code: Some(Arc::clone(code)), ..ty.clone() })
    }

    /// `level` is how deep this layout lies in the one that is instantiated.
    fn build(&mut self, layout: &Layout, arguments: &[Type], level: u32) -> Result<Built, Error> {
        let offset = layout.offset;
        Error::check_depth(level, offset)?;
        let (mut depth, mut is_fixed) = (0, true);
        let mut include = |part: Built, keeps_fixed: bool| {
            (depth, is_fixed) = (depth.max(part.depth), is_fixed && part.is_fixed && keeps_fixed);
            part.shape
        };
        let mut part = |part| self.build(part, arguments, level + 1).map(|built| include(built, true));
        let shape = match &layout.form {
            Form::Plain(bytes) => Some(Shape::plain((*bytes).into())),
            Form::Handle(kind) => Some(Shape::handle(*kind, kind.strength() == Strength::Weak)),
            Form::Function => {
                Shape::group(vec![(8, Shape::plain(8)), (8, Shape::handle(Kind::Strong, true))], MAX_VALUE_BYTES)
            }
            Form::Group(fields) => {
                let fields = fields.iter().map(|(alignment, field)| Ok((*alignment, part(field)?)));
                Shape::group(fields.collect::<Result<_, Error>>()?, MAX_VALUE_BYTES)
            }
            Form::Enum { payloads, empty_cases } => {
                Error::check_size(*empty_cases as usize, MAX_EMPTY_CASES as usize, "empty cases in an enum", offset)?;
                let payloads = payloads.iter().map(part).collect::<Result<_, _>>()?;
                Some(Shape::enumeration(payloads, *empty_cases, is_fixed))
            }
            Form::Archetype(index) => {
                let missing = || Error::malformed(format!("there is no generic argument ${index}"), offset);
                let Type { shape, depth, .. } = arguments.get(*index as usize).ok_or_else(missing)?;
                Some(include(Built { shape: Arc::clone(shape), depth: *depth, is_fixed: false }, false))
            }
            Form::Resilient(name) => Some(include(self.resolve(name, offset, level + 1)?, false)),
        };
        Error::check_size(shape.as_ref().map_or(usize::MAX, |shape| shape.size), MAX_VALUE_BYTES, VALUE_BYTES, offset)?;
        let shape = shape.expect("only a size above the limit gives none");
        Error::check_size(shape.parts, MAX_PARTS, "parts", offset)?;
        Error::check_depth(level + depth, offset)?;
        Ok(Built { shape, depth: depth + 1, is_fixed })
    }

    fn resolve(&mut self, name: &str, offset: usize, level: u32) -> Result<Built, Error> {
        if let Some(built) = self.resolved.get(name) {
            return Ok(built.clone());
        }
        if self.resolving.iter().any(|outer| outer == name) {
            return Err(Error {
                kind: ErrorKind::Recursive,
                cause: format!("the type {name:?} contains itself"),
                offset,
            });
        }
        let missing = || Error::malformed(format!("no type is named {name:?}"), offset);
        let layout = Arc::clone(self.written.get(name).ok_or_else(missing)?);
        self.resolving.push(name.into());
        let built = self.build(&layout, &[], level);
        self.resolving.pop();
        built.inspect(|built| _ = self.resolved.insert(name.into(), built.clone()))
    }
}

const VALUE_BYTES: &str = "bytes in a value";

fn intern<T: Eq + Hash>(known: &mut HashSet<Arc<T>>, new: T) -> Arc<T> {
    known.get(&new).cloned().unwrap_or_else(|| {
        let new = Arc::new(new);
        known.insert(Arc::clone(&new));
        new
    })
}
