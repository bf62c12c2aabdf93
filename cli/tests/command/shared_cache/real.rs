//! Against a real S3 server. `cargo xtask peers s3` builds one, and runs these.

use std::fs;

use serde_json::json;
use tierce::{SharedCache, SigningKey};

use super::servers::Server;
use super::{Node, contract, generate_key, store, transfer, wait_until};
use crate::desk::Desk;

/// An object ends with 32 bytes of subject, 64 of signature and 8 of magic number.
const ENVELOPE_BYTES: usize = 104;

fn publisher(endpoint: &str, key: &SigningKey) -> Node {
    let mut shared = SharedCache::new(store(endpoint), []);
    shared.publish_with = Some(key.clone());
    Node::new(shared)
}

/// A desk whose `key` has signed and pushed so many contracts, and the public key.
fn pushed(server: &Server, contracts: i32) -> (Desk, String) {
    let files: Vec<_> = (0..contracts).map(|number| (format!("all/{number}.wat"), contract(number))).collect();
    let desk = Desk::with(&files.iter().map(|(name, text)| (&**name, text.as_bytes())).collect::<Vec<_>>());
    let public_key = generate_key(&desk);
    assert!(desk.output("aot all").status.success());
    let (code, report) = transfer(&desk, &server.endpoint, "push --key key", &[]);
    assert_eq!((code, &report["pushed"]), (0, &json!(contracts)), "{report}");
    (desk, public_key)
}

#[test]
#[ignore = "`cargo xtask peers s3` runs it"]
fn three_engines_with_empty_caches_reach_optimised_code_with_one_compile() {
    let (server, key) = (Server::start(), SigningKey::generate().unwrap());
    let reader = Node::new(SharedCache::new(store(&server.endpoint), [key.public_key()]));
    let nodes = [publisher(&server.endpoint, &key), publisher(&server.endpoint, &key), reader];
    for node in &nodes {
        node.reach_optimized(7);
        wait_until(|| nodes[0].engine.counters().shared_cache_uploads == 1);
        assert_eq!((node.engine.notices(), node.engine.cache().unwrap().stats().unwrap().entries), (vec![], 1));
    }
    assert_eq!(nodes.each_ref().map(Node::counts), [[1, 0, 0], [0, 1, 0], [0, 1, 0]]);
    assert_eq!(nodes.each_ref().map(|node| node.engine.counters().workers_started), [1, 0, 0]);
}

#[test]
#[ignore = "`cargo xtask peers s3` runs it"]
fn what_is_pushed_is_pulled_once_by_those_who_trust_the_key() {
    let server = Server::start();
    let ((source, public_key), desk) = (pushed(&server, 3), Desk::with(&[("0.wat", contract(0).as_bytes())]));
    assert_eq!(transfer(&source, &server.endpoint, "push --key key", &[]).1["pushed"], 0);
    let pull = |trusted: &str| {
        let (code, report) = transfer(&desk, &server.endpoint, &format!("pull --trust {trusted}"), &[]);
        (code, json!([report["pulled"], report["rejected"], report["present"]]))
    };
    let stranger = generate_key(&desk);
    assert_eq!(pull(&stranger), (1, json!([0, 3, 0])));
    assert_eq!(pull(&format!("{stranger} --trust {public_key}")), (0, json!([3, 0, 0])));
    assert_eq!(pull(&public_key), (0, json!([0, 0, 3])));
    assert_eq!(desk.fields("cache verify --code", ["sound", "corrupt"]), (0, json!([3, 0])));
    // A pin finds an artifact by the module that it was made from.
    desk.output("cache pin 0.wat");
    assert_eq!(desk.fields("cache prune --max-bytes 0", ["entries"]), (0, json!([1])));
    assert_eq!(desk.json("inspect 0.wat").1["cache"], "cached");

    fs::write(source.0.path().join("new"), desk.read("key")).unwrap();
    assert_eq!(transfer(&source, &server.endpoint, "push --key new --replace", &[]).1["pushed"], 3);
    assert_eq!([pull(&public_key), pull(&stranger)], [(1, json!([0, 2, 1])), (0, json!([2, 0, 1]))]);

    let (code, report) = transfer(&source, &server.endpoint, "push --key key", &[("AWS_SECRET_ACCESS_KEY", "wrong")]);
    assert!(code == 3 && report["error"].as_str().unwrap().contains("403"), "{code} {report}");
}

#[test]
#[ignore = "`cargo xtask peers s3` runs it"]
fn unsigned_altered_renamed_cut_and_unsound_objects_are_rejected() {
    let server = Server::start();
    let (source, public_key) = pushed(&server, 6);
    let (paths, key) = (server.objects(), String::from_utf8(source.read("key")).unwrap().parse().unwrap());
    let mut objects: Vec<_> = paths.iter().map(|path| fs::read(path).unwrap()).collect();
    let contents = |object: &[u8]| object[..object.len() - ENVELOPE_BYTES].to_vec();
    let prologue = |object: &[u8]| object.windows(4).position(|bytes| bytes == [0x55, 0x48, 0x89, 0xe5]).unwrap();
    objects[0] = contents(&objects[0]);
    let at = prologue(&objects[1]);
    objects[1][at + 6] ^= 1;
    objects[2] = objects[5].clone();
    objects[3].truncate(5000);
    // It is rightly signed, and makes a system call.
    let (mut unsound, at) = (contents(&objects[4]), prologue(&objects[4]));
    unsound[at + 4..][..2].copy_from_slice(&[0x0f, 0x05]);
    let name = hex::FromHex::from_hex(paths[4].file_name().unwrap().to_str().unwrap()).unwrap();
    objects[4] = tierce_s3::seal(&key, &name, &[0; 32], &unsound);
    paths.iter().zip(objects).for_each(|(path, object)| fs::write(path, object).unwrap());

    let (_, report) = transfer(&Desk::with(&[]), &server.endpoint, &format!("pull --trust {public_key}"), &[]);
    assert_eq!(json!([report["pulled"], report["rejected"]]), json!([1, 5]), "{report}");
    assert!(report["rejections"].to_string().contains("an instruction is not allowed"), "{report}");
    let mender = publisher(&server.endpoint, &key);
    (0..6).for_each(|number| mender.reach_optimized(number));
    assert_eq!((mender.counts(), mender.engine.counters().code_refusals), ([5, 1, 5], 1));
    wait_until(|| mender.engine.counters().shared_cache_uploads == 5);
    let later = publisher(&server.endpoint, &key);
    (0..6).for_each(|number| later.reach_optimized(number));
    assert_eq!(later.counts(), [0, 6, 0]);
}

#[test]
#[ignore = "`cargo xtask peers s3` runs it"]
fn a_server_that_is_killed_in_the_middle_of_a_transfer_changes_no_result() {
    // The first contract is there to be downloaded, and the second must be uploaded.
    for (number, notice) in [(0, "is not read"), (1, "is not published")] {
        let server = Server::start();
        let key = String::from_utf8(pushed(&server, 1).0.read("key")).unwrap().parse().unwrap();
        let node = publisher(&server.doomed_after(3000), &key);
        node.reach_optimized(number);
        wait_until(|| node.has_notice(notice));
        server.wait_until_killed();
        node.reach_optimized(2);
        assert_eq!((node.counts(), node.engine.counters().shared_cache_uploads), ([2, 0, 0], 0));
    }
    let server = Server::start();
    let (public_key, desk) = (pushed(&server, 1).1, Desk::with(&[]));
    assert_eq!(transfer(&desk, &server.doomed_after(3000), &format!("pull --trust {public_key}"), &[]).0, 3);
    server.wait_until_killed();
    assert_eq!(desk.fields("cache verify", ["entries"]), (0, json!([0])));
}
