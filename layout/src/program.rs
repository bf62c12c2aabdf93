//! A flattened layout: skips and operations at a cursor that moves through the value.

use crate::bits::Values;
use crate::kind::{HANDLE_BYTES, Kind};

/// Where a program goes on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub op: u16,
    pub cursor: u16,
}

/// `test` is a position in [`Program::tests`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Handle {
        skip: u16,
        kind: Kind,
        may_be_zero: bool,
    },
    Plain {
        skip: u16,
        len: u16,
    },
    CallOut {
        skip: u16,
        len: u16,
        id: u16,
    },
    SkipIfEmpty {
        test: u16,
        to: Target,
    },
    /// A jump follows for each of the test's values, and one for all others.
    Switch {
        test: u16,
    },
    Jump(Target),
    /// The value holds no case.
    Refuse,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Program {
    pub(crate) ops: Box<[Op]>,
    pub(crate) tests: Box<[Values]>,
}

/// What a program does at each place. `Err` ends it.
pub(crate) trait Visitor {
    type Stop;

    fn handle(&mut self, offset: usize, kind: Kind, may_be_zero: bool) -> Result<(), Self::Stop>;
    fn call_out(&mut self, offset: usize, len: usize, id: u16) -> Result<(), Self::Stop>;

    fn plain(&mut self, _offset: usize, _len: usize) {}

    /// The bits of this field decided the way.
    fn decided_by(&mut self, _test: &Values) {}

    fn take_steps(&mut self, _steps: usize) {}

    fn refuse(&mut self) -> Result<(), Self::Stop> {
        Ok(())
    }
}

impl Program {
    /// The interpreter. Every jump goes forward, so it ends.
    #[inline]
    pub(crate) fn run<V: Visitor>(&self, value: &[u8], visitor: &mut V) -> Result<(), V::Stop> {
        let (mut next, mut cursor) = (0, 0);
        while let Some(op) = self.ops.get(next) {
            next += 1;
            visitor.take_steps(1);
            let mut advance = |skip: u16, len: usize| {
                cursor += usize::from(skip) + len;
                cursor - len
            };
            match *op {
                Op::Handle { skip, kind, may_be_zero } => {
                    visitor.handle(advance(skip, HANDLE_BYTES), kind, may_be_zero)?
                }
                Op::Plain { skip, len } => visitor.plain(advance(skip, len.into()), len.into()),
                Op::CallOut { skip, len, id } => visitor.call_out(advance(skip, len.into()), len.into(), id)?,
                Op::SkipIfEmpty { test, to } => {
                    let test = &self.tests[usize::from(test)];
                    visitor.take_steps(test.field.0.len());
                    if test.position_in(value).is_some() {
                        visitor.decided_by(test);
                        (next, cursor) = (to.op.into(), to.cursor.into());
                    }
                }
                Op::Switch { test } => {
                    let test = &self.tests[usize::from(test)];
                    visitor.take_steps(test.field.0.len());
                    visitor.decided_by(test);
                    if let Op::Jump(to) = self.ops[next + test.position_in(value).unwrap_or(test.count) as usize] {
                        (next, cursor) = (to.op.into(), to.cursor.into());
                    }
                }
                Op::Jump(to) => (next, cursor) = (to.op.into(), to.cursor.into()),
                Op::Refuse => visitor.refuse()?,
            }
        }
        Ok(())
    }

    /// The memory that it takes.
    pub(crate) fn bytes(&self) -> usize {
        let fields: usize = self.tests.iter().map(|test| test.field.heap_bytes()).sum();
        size_of::<Program>() + size_of_val(&*self.ops) + size_of_val(&*self.tests) + fields
    }

    /// One line for each operation.
    pub fn listing(&self) -> Vec<String> {
        let after = |skip: u16, what: String| if skip == 0 { what } else { format!("skip {skip}, {what}") };
        let go = |to: Target| format!("go to {}, at byte {}", to.op, to.cursor);
        let show = |op: &Op| match *op {
            Op::Handle { skip, kind, .. } => after(skip, kind.name().into()),
            Op::Plain { skip, len } => after(skip, format!("copy {len}")),
            Op::CallOut { skip, len, id } => after(skip, format!("call out to {id} for {len} bytes")),
            Op::SkipIfEmpty { test, to } => {
                let Values { field, first, count } = &self.tests[usize::from(test)];
                format!("if {field} are in {first:#x}..{:#x}, {}", first + u64::from(*count), go(to))
            }
            Op::Switch { test } => {
                let Values { field, count, .. } = &self.tests[usize::from(test)];
                format!("switch on {field} over the next {} operations", count + 1)
            }
            Op::Jump(to) => go(to),
            Op::Refuse => "refuse".into(),
        };
        self.ops.iter().map(show).collect()
    }
}
