//! Random programs of the kind that compilers make, which wasm-smith seldom does: loops that end, more live locals than
//! there are registers, small callees, switches and panics.

use arbitrary::{Result, Unstructured};

const INTEGERS: [&str; 2] = ["i32", "i64"];
const MAX_NESTING: u32 = 4;

struct Writer<'a, 'b> {
    source: &'a mut Unstructured<'b>,
    /// How many pairs of an `i32` and an `i64` each earlier function takes.
    callees: Vec<usize>,
    /// How many such pairs the present function has as locals.
    pairs: usize,
    /// How many labels are open that a branch may leave by.
    exits: u32,
}

pub fn module(source: &mut Unstructured<'_>) -> Result<String> {
    let mut writer = Writer { source, callees: Vec::new(), pairs: 0, exits: 0 };
    let count = writer.source.int_in_range(2..=7)?;
    let functions = (0..count).map(|number| writer.function(number < count / 2)).collect::<Result<String>>()?;
    let names: String = (0..count).map(|number| format!("$f{number} ")).collect();
    Ok(format!(
        r#"(module (import "host" "one" (func $host (param i32) (result i32))) (memory (export "memory") 1 4)
        (global $sum (export "sum") (mut i64) (i64.const 0)) (table funcref (elem {names}))
        (func $panic (param i64) (global.set $sum (local.get 0)) unreachable) {functions})"#
    ))
}

impl Writer<'_, '_> {
    fn below(&mut self, bound: usize) -> Result<usize> {
        self.source.choose_index(bound)
    }

    fn function(&mut self, is_small: bool) -> Result<String> {
        let (number, params) = (self.callees.len(), 1 + self.below(if is_small { 2 } else { 5 })?);
        self.pairs = params + if is_small { 0 } else { self.below(16)? };
        let body = if is_small { self.statement(MAX_NESTING - 1)? } else { self.statements(0)? };
        self.callees.push(params);
        let fold = |pair| {
            format!(
                "(i64.rotl (i64.const 9)) (i64.add (local.get {})) (i64.xor (i64.extend_i32_u (local.get {})))",
                2 * pair + 1,
                2 * pair
            )
        };
        let start = |pair| {
            format!(
                "(local.set {} (i64.mul (local.get 1) (i64.const {}))) (local.set {} (i32.add (local.get 0) (i32.const {pair})))",
                2 * pair + 1,
                77 * pair,
                2 * pair
            )
        };
        Ok(format!(
            r#"(func $f{number} (export "{number}") (param {}) (result i64) (local {}) (local $real f64) {} {} {body}
                (i64.reinterpret_f64 (local.get $real)) {})"#,
            "i32 i64 ".repeat(params),
            "i32 i64 ".repeat(self.pairs - params),
            (0..MAX_NESTING).map(|nesting| format!("(local $turn{nesting} i32)")).collect::<String>(),
            (params..self.pairs).map(start).collect::<String>(),
            (0..self.pairs).map(fold).collect::<String>(),
        ))
    }

    fn statements(&mut self, nesting: u32) -> Result<String> {
        (0..=self.below(12 >> nesting.min(2))?).map(|_| self.statement(nesting)).collect()
    }

    fn in_block(&mut self, nesting: u32) -> Result<String> {
        self.exits += 1;
        let inside = self.statements(nesting + 1)?;
        self.exits -= 1;
        Ok(format!("(block $exit{} {inside})", self.exits))
    }

    fn statement(&mut self, nesting: u32) -> Result<String> {
        let width = self.below(2)?;
        let (ty, local) = (INTEGERS[width], self.local(width)?);
        Ok(match self.below(if nesting < MAX_NESTING { 17 } else { 12 })? {
            5 => format!(
                "({ty}.store{} {} {})",
                self.source.choose(&["", "8", "16"])?,
                self.address()?,
                self.value(width, 2)?
            ),
            6 => format!("(local.set $real (f64.add (local.get $real) (f64.convert_{ty}_u (local.get {local}))))"),
            7 if self.exits > 0 => format!("(br_if $exit{} {})", self.below(self.exits as usize)?, self.condition()?),
            8 | 9 if !self.callees.is_empty() => format!("(local.set {} {})", self.local(1)?, self.call()?),
            10 => match self.below(4)? {
                0 => format!(
                    "(if (i32.eqz (i32.rem_u {} (i32.const 61))) (then (call $panic (local.get 1)) unreachable))",
                    self.value(0, 1)?
                ),
                1 => "(drop (memory.grow (i32.const 1)))".into(),
                2 => format!(
                    "(memory.copy {} {} (i32.and (local.get 0) (i32.const 63)))",
                    self.address()?,
                    self.address()?
                ),
                _ => format!("(local.set {0} (call $host (local.get {0})))", self.local(0)?),
            },
            12 => format!("(if {} (then {}))", self.condition()?, self.in_block(nesting)?),
            13 => format!(
                "(if {} (then {}) (else {}))",
                self.condition()?,
                self.in_block(nesting)?,
                self.in_block(nesting)?
            ),
            14 => self.switch(nesting)?,
            15 | 16 => format!(
                "(local.set $turn{nesting} (i32.const {})) (loop {} (br_if 0 (local.tee $turn{nesting} (i32.sub (local.get $turn{nesting}) (i32.const 1)))))",
                1 + self.below(5)?,
                self.in_block(nesting)?
            ),
            _ => format!("(local.set {local} {})", self.value(width, 3)?),
        })
    }

    fn switch(&mut self, nesting: u32) -> Result<String> {
        let (arms, entries) = (1 + self.below(5)?, 1 + self.below(14)?);
        let labels = (0..entries).map(|_| Ok(format!("{} ", self.below(arms + 1)?))).collect::<Result<String>>()?;
        let mut text = format!("(br_table {labels} (i32.rem_s {} (i32.const {})))", self.value(0, 1)?, entries + 1);
        for arm in 0..arms {
            let leaves = if self.source.arbitrary()? { format!("(br {})", arms - 1 - arm) } else { String::new() };
            text = format!("(block {text}) {} {leaves}", self.statement(nesting + 1)?);
        }
        Ok(format!("(block {text})"))
    }

    fn call(&mut self) -> Result<String> {
        let callee = self.below(self.callees.len())?;
        let arguments = (0..2 * self.callees[callee]).map(|at| self.value(at % 2, 1)).collect::<Result<String>>()?;
        Ok(match self.below(4)? {
            0 => format!(
                "(call_indirect (param {}) (result i64) {arguments} (i32.const {callee}))",
                "i32 i64 ".repeat(self.callees[callee])
            ),
            _ => format!("(call $f{callee} {arguments})"),
        })
    }

    fn local(&mut self, width: usize) -> Result<usize> {
        Ok(2 * self.below(self.pairs)? + width)
    }

    /// Now and then it lies past a memory that has not grown.
    fn address(&mut self) -> Result<String> {
        let mask = if self.below(40)? == 39 { 0x1_ffff } else { 0xff };
        Ok(format!("(i32.and {} (i32.const {mask}))", self.value(0, 1)?))
    }

    fn condition(&mut self) -> Result<String> {
        let (width, test) = (self.below(2)?, self.source.choose(&["lt_u", "gt_s", "ge_u", "le_s", "ne"])?);
        Ok(format!("({}.{test} {} {})", INTEGERS[width], self.value(width, 1)?, self.value(width, 1)?))
    }

    fn value(&mut self, width: usize, depth: u32) -> Result<String> {
        let (ty, inner) = (INTEGERS[width], depth.saturating_sub(1));
        Ok(match self.below(if depth == 0 { 5 } else { 16 })? {
            0..4 => format!("(local.get {})", self.local(width)?),
            4 => format!("({ty}.const {})", self.source.arbitrary::<i32>()? >> self.below(32)?),
            5 if depth > 1 => format!("({ty}.load{} {})", self.source.choose(&["", "8_u", "16_s"])?, self.address()?),
            6 => format!("({} {})", ["i32.wrap_i64", "i64.extend_i32_s"][width], self.value(1 - width, inner)?),
            7 if depth > 1 => {
                format!("(select {} {} {})", self.value(width, inner)?, self.value(width, inner)?, self.condition()?)
            }
            8 => format!(
                "({ty}.{} {})",
                self.source.choose(&["clz", "ctz", "popcnt", "extend8_s"])?,
                self.value(width, inner)?
            ),
            9 => {
                let operator = self.source.choose(&["div_u", "rem_s"])?;
                format!(
                    "({ty}.{operator} {} ({ty}.or {} ({ty}.const 1)))",
                    self.value(width, inner)?,
                    self.value(width, 0)?
                )
            }
            _ => {
                let operator =
                    self.source.choose(&["add", "add", "sub", "mul", "and", "or", "xor", "shl", "shr_s", "rotr"])?;
                format!("({ty}.{operator} {} {})", self.value(width, inner)?, self.value(width, inner)?)
            }
        })
    }
}
