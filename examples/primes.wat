;; An example contract: counts primes with the sieve of Eratosthenes, growing its memory to fit.
(module
  (memory 1)

  ;; Makes room for one byte for each number below $limit, all zero.
  (func $clear_sieve (param $limit i32)
    (local $missing_pages i32)
    (local.set $missing_pages
      (i32.sub (i32.add (i32.shr_u (local.get $limit) (i32.const 16)) (i32.const 1)) (memory.size)))
    (if (i32.gt_s (local.get $missing_pages) (i32.const 0))
      (then (drop (memory.grow (local.get $missing_pages)))))
    (memory.fill (i32.const 0) (i32.const 0) (local.get $limit)))

  (func $strike_multiples (param $prime i32) (param $limit i32)
    (local $multiple i64)
    (local.set $multiple (i64.mul (i64.extend_i32_u (local.get $prime)) (i64.extend_i32_u (local.get $prime))))
    (block $done
      (loop $next
        (br_if $done (i64.ge_u (local.get $multiple) (i64.extend_i32_u (local.get $limit))))
        (i32.store8 (i32.wrap_i64 (local.get $multiple)) (i32.const 1))
        (local.set $multiple (i64.add (local.get $multiple) (i64.extend_i32_u (local.get $prime))))
        (br $next))))

  ;; How many primes are below $limit.
  (func $count_primes (export "count_primes") (param $limit i32) (result i32)
    (local $number i32) (local $count i32)
    (call $clear_sieve (local.get $limit))
    (local.set $number (i32.const 2))
    (block $done
      (loop $next
        (br_if $done (i32.ge_u (local.get $number) (local.get $limit)))
        (if (i32.eqz (i32.load8_u (local.get $number)))
          (then
            (local.set $count (i32.add (local.get $count) (i32.const 1)))
            (call $strike_multiples (local.get $number) (local.get $limit))))
        (local.set $number (i32.add (local.get $number) (i32.const 1)))
        (br $next)))
    (local.get $count)))
