(module
  ;; From `tierce layout section`:
  ;;   type Query = {i8, strong}
  ;;   export find: "Query" -> enum(i32; 1)
  (@custom "tierce.layouts.v1" "t\05Query\08a\021\01c8\01Ne\04find\07R\05Query\04e\01\01l")
  (import "tierce" "argument" (func $argument (param i32)))
  (import "env" "byte_at" (func $byte_at (param i64 i32) (result i32)))
  (memory 1)
  ;; The query goes to 0. The answer is at 16: a position, and at 20 a tag that is 1 for none.
  (func (export "find") (result i32) (local $position i32) (local $byte i32)
    (call $argument (i32.const 0))
    (loop $next
      (local.set $byte (call $byte_at (i64.load (i32.const 8)) (local.get $position)))
      (if (i32.lt_s (local.get $byte) (i32.const 0))
        (then (i32.store8 (i32.const 20) (i32.const 1)) (return (i32.const 16))))
      (if (i32.ne (local.get $byte) (i32.load8_u (i32.const 0)))
        (then (local.set $position (i32.add (local.get $position) (i32.const 1))) (br $next))))
    (i32.store (i32.const 16) (local.get $position))
    (i32.const 16)))
