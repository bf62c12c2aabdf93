(module
  ;; From `tierce layout section`:
  ;;   import find: {i8, strong} -> enum(i32; 1)
  (@custom "tierce.layouts.v1" "i\04find\08a\021\01c8\01N\04e\01\01l")
  (import "tierce.call" "find" (func $find (param i32 i32 i32 i32) (result i32)))
  (memory 1)
  (data (i32.const 32) "finder")
  ;; Where a buffer has this byte, or -1.
  (func (export "ask") (param $buffer i64) (param $byte i32) (result i32)
    (i32.store8 (i32.const 0) (local.get $byte))
    (i64.store (i32.const 8) (local.get $buffer))
    (if (call $find (i32.const 32) (i32.const 6) (i32.const 0) (i32.const 16)) (then unreachable))
    (select (i32.const -1) (i32.load (i32.const 16)) (i32.load8_u (i32.const 20)))))
