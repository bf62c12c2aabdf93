use super::*;
use crate::hashing::blake2;
use crate::storage::{MemoryStorage, Storage};
use crate::trie::{self, StateVersion};

fn over(storage: MemoryStorage) -> Overlay {
    Overlay::new(Committed { assumed_version: StateVersion::V1, ..Committed::of(storage) }, false)
}

fn clear(overlay: &mut Overlay, trie: &Trie, prefix: &[u8], limit: u32) -> (bool, u32) {
    let cleared = overlay.clear_prefix(trie, prefix, Some(limit), None).unwrap();
    (cleared.next.is_some(), cleared.visited)
}

/// The whole state, copied for each transaction.
type Model = BTreeMap<(Trie, Vec<u8>), Vec<u8>>;

#[test]
fn random_nested_changes_match_a_model_that_copies_everything() {
    let (mut random, mut storage, mut committed) =
        (fastrand::Rng::with_seed(8), MemoryStorage::default(), Model::new());
    let tries = [Trie::Main, Trie::Child(b"a".into()), Trie::Child(b"ab".into())];
    for _ in 0..60 {
        let (mut overlay, mut levels) = (over(storage.clone()), vec![committed.clone()]);
        for _ in 0..100 {
            let (trie, key) =
                (&tries[random.usize(..3)], (0..random.usize(1..4)).map(|_| random.u8(..3)).collect::<Vec<u8>>());
            let (place, value, depth) =
                ((trie.clone(), key.clone()), vec![random.u8(..4) << 2; random.usize(..40)], levels.len());
            let model = &mut levels[depth - 1];
            match random.u8(..10) {
                0..=2 => {
                    model.insert(place.clone(), value.clone());
                    overlay.set(trie, &key, Some(value));
                }
                3 => {
                    model.remove(&place);
                    overlay.set(trie, &key, None);
                }
                4 if model.get(&(Trie::Main, key.clone())).is_none_or(|list| list.first() < Some(&200)) => {
                    let list = model.entry((Trie::Main, key.clone())).or_default();
                    *list = [&[list.first().unwrap_or(&0) + 4], list.get(1..).unwrap_or(&[]), &value].concat();
                    overlay.append(&key, &value).unwrap();
                }
                5 => {
                    let (limit, matches) =
                        (random.u32(..4), |(of, other): &(Trie, Vec<u8>)| of == trie && other.starts_with(&key));
                    let old: Vec<_> = committed.keys().filter(|place| matches(place)).collect();
                    let is_written = |place: &(Trie, Vec<u8>)| {
                        overlay.changes.get(trie).is_some_and(|changes| changes.contains_key(&place.1))
                    };
                    model.retain(|place, _| {
                        !matches(place)
                            || old.iter().skip(limit as usize).any(|kept| *kept == place) && !is_written(place)
                    });
                    assert_eq!(
                        clear(&mut overlay, trie, &key, limit),
                        (old.len() > limit as usize, limit.min(old.len() as u32))
                    );
                }
                6 | 7 => {
                    overlay.start_transaction();
                    levels.push(levels[depth - 1].clone());
                }
                _ => {
                    let keep = random.bool();
                    assert_eq!(overlay.end_transaction(keep), depth > 1);
                    (depth > 1).then(|| levels.remove(depth - 1 - usize::from(keep)));
                }
            }
            let model = &levels[levels.len() - 1];
            assert_eq!(overlay.get(trie, &key).unwrap().as_deref(), model.get(&place).map(Vec::as_slice));
            let next = model.keys().find(|other| **other > place && other.0 == *trie).map(|(_, key)| key.clone());
            assert_eq!(overlay.next_key(trie, &key).unwrap().filter(|key| key[0] != b':'), next);
        }
        storage.commit(overlay.finish(StateVersion::V1).unwrap().changes).unwrap();
        committed = levels.swap_remove(0);
        let entries_of = |trie: &Trie| {
            committed
                .iter()
                .filter(|(place, _)| place.0 == *trie)
                .map(|(place, value)| (place.1.clone(), value.clone()))
                .collect::<Vec<_>>()
        };
        let mut main = entries_of(&Trie::Main);
        for (name, child) in [(&b"a"[..], entries_of(&tries[1])), (b"ab", entries_of(&tries[2]))]
            .iter()
            .filter(|(_, child)| !child.is_empty())
        {
            main.push(([CHILD_PREFIX, name].concat(), trie::root(child, StateVersion::V1, blake2).into()));
        }
        assert_eq!(
            over(storage.clone()).root(&Trie::Main, StateVersion::V1).unwrap(),
            trie::root(&main, StateVersion::V1, blake2)
        );
    }
}

#[test]
fn a_limited_clear_counts_visits_and_makes_no_progress_within_a_block() {
    let mut storage = MemoryStorage::default();
    (1..=5).for_each(|last| storage.insert(Trie::Main, vec![9, last], vec![last]));
    let mut overlay = over(storage);
    for (last, value) in [(0, Some(vec![0])), (7, Some(vec![7])), (2, None)] {
        overlay.set(&Trie::Main, &[9, last], value);
    }
    assert_eq!([(); 2].map(|()| clear(&mut overlay, &Trie::Main, &[9], 3)), [(true, 3); 2]);
    assert_eq!(
        overlay.root(&Trie::Main, StateVersion::V0).unwrap(),
        trie::root(&[([9, 4], [4]), ([9, 5], [5])], StateVersion::V0, blake2)
    );
}
