//! Turns a shape into a program, which keeps nothing of the structure that its purpose does not need.

use std::sync::Arc;

use crate::bits::{Field, Values};
use crate::cases::Cases;
use crate::kind::HANDLE_BYTES;
use crate::program::{Op, Program, Target};
use crate::shape::{Shape, Structure};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Finds the handles of a value that is trusted.
    Owning,
    /// Also finds every other bit that means something, and checks the tags.
    Passing,
}

/// [`MAX_PARTS`](crate::MAX_PARTS) keeps every position within 16 bits: a part has at most 7 operations.
struct Flattener {
    purpose: Purpose,
    ops: Vec<Op>,
    tests: Vec<Values>,
    cursor: usize,
    /// The last operation that is jumped to. It cannot be merged into the one before.
    last_target: usize,
}

pub(crate) fn flatten(shape: &Shape, purpose: Purpose) -> Program {
    let mut flattener = Flattener { purpose, ops: Vec::new(), tests: Vec::new(), cursor: 0, last_target: 0 };
    flattener.add(shape, 0);
    Program { ops: flattener.ops.into(), tests: flattener.tests.into() }
}

impl Flattener {
    fn add(&mut self, shape: &Shape, offset: usize) {
        let (skip, len) = ((offset - self.cursor) as u16, shape.size as u16);
        let op = match &shape.structure {
            Structure::Group(fields) => return fields.iter().for_each(|(at, field)| self.add(field, offset + at)),
            Structure::Enum(payloads, cases) => return self.add_enum(payloads, cases, offset),
            Structure::Plain if self.purpose == Purpose::Owning => return,
            Structure::Plain => Op::Plain { skip, len },
            Structure::Handle { kind, may_be_zero } => {
                Op::Handle { skip, kind: *kind, may_be_zero: *may_be_zero || self.purpose == Purpose::Owning }
            }
            Structure::Opaque(id) => Op::CallOut { skip, len, id: *id },
        };
        self.cursor = offset + shape.size;
        match (&mut self.ops[self.last_target..], op) {
            ([.., Op::Plain { len: before, .. }], Op::Plain { skip: 0, .. }) => *before += len,
            _ => self.ops.push(op),
        }
    }

    fn add_enum(&mut self, payloads: &[Arc<Shape>], cases: &Cases, offset: usize) {
        if cases.tag.0.is_empty() {
            return self.add_payload(&payloads[0], &cases.borrowed, offset);
        }
        let (start, tests, cursor, last_target) = (self.ops.len(), self.tests.len(), self.cursor, self.last_target);
        let test = self.test(Values { field: cases.tag.moved(offset), first: 0, count: cases.payloads });
        self.ops.push(Op::Switch { test });
        self.ops.resize(start + payloads.len() + 2, Op::Jump(Target::default()));
        let (table_end, mut to_end) = (self.ops.len(), Vec::new());
        // Each arm that has operations is left by a jump, but for the last.
        let mut arm = |this: &mut Flattener, entry: usize, add: &dyn Fn(&mut Flattener)| {
            let before = (this.ops.len(), this.cursor, this.last_target);
            let follows_another = this.ops.len() > table_end;
            if follows_another {
                this.ops.push(Op::Jump(Target::default()));
            }
            this.cursor = cursor;
            let target = this.target();
            add(this);
            if this.ops.len() > target.op.into() {
                this.ops[entry] = Op::Jump(target);
                to_end.extend(follows_another.then_some(before.0));
            } else {
                this.ops.truncate(before.0);
                (this.cursor, this.last_target) = (before.1, before.2);
                to_end.push(entry);
            }
        };
        for (entry, payload) in (start + 1..).zip(payloads) {
            arm(self, entry, &|this| this.add_payload(payload, &cases.borrowed, offset));
        }
        arm(self, table_end - 1, &|this| {
            if this.purpose == Purpose::Passing {
                this.unless_empty(&cases.tagged, offset, |this| this.ops.push(Op::Refuse));
            }
        });
        if self.ops.len() == table_end {
            self.ops.truncate(start);
            self.tests.truncate(tests);
            self.last_target = last_target;
            return;
        }
        let end = self.target();
        to_end.into_iter().for_each(|jump| self.ops[jump] = Op::Jump(end));
    }

    fn add_payload(&mut self, payload: &Shape, borrowed: &Values, offset: usize) {
        self.unless_empty(borrowed, offset, |this| this.add(payload, offset));
    }

    fn unless_empty(&mut self, empty: &Values, offset: usize, add: impl FnOnce(&mut Flattener)) {
        if empty.count == 0 {
            return add(self);
        }
        let (start, last_target, empty) = (self.ops.len(), self.last_target, empty.moved(offset));
        self.ops.push(Op::Jump(Target::default()));
        add(self);
        // To retain or release a number that is no handle does nothing, so an optional handle needs no test.
        let needs_no_test = match self.ops[start + 1..] {
            [] => true,
            [Op::Handle { .. }] => empty.field == Field::word((self.cursor - HANDLE_BYTES) as u16),
            _ => false,
        };
        if needs_no_test && self.purpose == Purpose::Owning {
            self.ops.remove(start);
            self.last_target = last_target;
        } else {
            self.ops[start] = Op::SkipIfEmpty { test: self.test(empty), to: self.target() };
        }
    }

    fn test(&mut self, test: Values) -> u16 {
        self.tests.push(test);
        self.tests.len() as u16 - 1
    }

    fn target(&mut self) -> Target {
        self.last_target = self.ops.len();
        Target { op: self.ops.len() as u16, cursor: self.cursor as u16 }
    }
}
