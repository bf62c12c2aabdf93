//! BLAKE2b's compression function of RFC 7693, for any number of rounds. The BLAKE2 crates keep theirs private.

const INITIAL: [u64; 8] = [
    0x6a09_e667_f3bc_c908,
    0xbb67_ae85_84ca_a73b,
    0x3c6e_f372_fe94_f82b,
    0xa54f_f53a_5f1d_36f1,
    0x510e_527f_ade6_82d1,
    0x9b05_688c_2b3e_6c1f,
    0x1f83_d9ab_fb41_bd6b,
    0x5be0_cd19_137e_2179,
];

/// The order in which each round takes the message's words, one to a hexadecimal digit.
const ORDERS: [u64; 10] = [
    0x0123_4567_89ab_cdef,
    0xea48_9fd6_1c02_b753,
    0xb8c0_52fd_ae36_7194,
    0x7931_dcbe_265a_40f8,
    0x9057_24af_e1bc_683d,
    0x2c6a_0b83_4d75_fe19,
    0xc51f_ed4a_0763_928b,
    0xdb7e_c139_50f4_862a,
    0x6fe9_b308_c2d7_14a5,
    0xa284_7615_fb9e_3cd0,
];

fn words<const N: usize>(bytes: &[u8]) -> Option<[u64; N]> {
    let (chunks, []) = bytes.as_chunks() else { return None };
    <[_; N]>::try_from(chunks).ok().map(|chunks| chunks.map(u64::from_le_bytes))
}

pub fn compress(rounds: u32, [state, message, low, high, _]: [&[u8]; 5], is_last: bool) -> Option<Vec<u8>> {
    let (state, message, [low], [high]) = (words::<8>(state)?, words::<16>(message)?, words(low)?, words(high)?);
    let mut work: [u64; 16] = std::array::from_fn(|at| if at < 8 { state[at] } else { INITIAL[at - 8] });
    work[12] ^= low;
    work[13] ^= high;
    work[14] ^= if is_last { u64::MAX } else { 0 };
    for mut order in ORDERS.into_iter().cycle().take(rounds as usize) {
        // Four columns, and then four diagonals.
        for mix in 0..8 {
            let [a, b, c, d] = std::array::from_fn(|row| 4 * row + (mix + row * (mix / 4)) % 4);
            for [first, second] in [[32, 24], [16, 63]] {
                order = order.rotate_left(4);
                work[a] = work[a].wrapping_add(work[b]).wrapping_add(message[order as usize & 15]);
                work[d] = (work[d] ^ work[a]).rotate_right(first);
                work[c] = work[c].wrapping_add(work[d]);
                work[b] = (work[b] ^ work[c]).rotate_right(second);
            }
        }
    }
    Some((0..8).flat_map(|at| (state[at] ^ work[at] ^ work[at + 8]).to_le_bytes()).collect())
}
