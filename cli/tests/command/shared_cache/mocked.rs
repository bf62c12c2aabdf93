//! Keys, settings, and stores that are down, slow or wrong.

use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::Duration;

use tierce::{ModuleState, S3Store, SharedCache, SigningKey};

use super::servers::{Mock, SECRET_KEY};
use super::{Node, generate_key, store, transfer, wait_until};
use crate::desk::Desk;

const OK: &str = "HTTP/1.1 200 OK\r\n";

fn reader(store: S3Store) -> Node {
    Node::new(SharedCache::new(store, [SigningKey::generate().unwrap().public_key()]))
}

#[test]
fn a_key_is_private_and_never_overwritten_or_shown() {
    let desk = Desk::with(&[]);
    let (public_key, secret) = (generate_key(&desk), String::from_utf8(desk.read("key")).unwrap());
    assert_eq!(secret.parse::<SigningKey>().unwrap().public_key().to_string(), public_key);
    assert_eq!(desk.0.path().join("key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    desk.assert_bad_input("cache keygen key", "never overwritten");
    assert_eq!(desk.read("key"), secret.as_bytes());
    desk.assert_bad_input("cache push s3://fleet --key primes.wat", "primes.wat: it is no signing key");
    for line in ["pull s3://fleet --trust", "push s3://fleet --key"] {
        let mistake = desk.output(&format!("cache {line} {}", secret.trim()));
        assert!(mistake.status.code() == Some(2) && !format!("{mistake:?}").contains(&secret[30..60]), "{mistake:?}");
    }

    let mut shared = SharedCache::new(store("http://127.0.0.1:1"), []);
    shared.publish_with = secret.parse().ok();
    assert!([SECRET_KEY, &secret[30..60]].iter().all(|secret| !format!("{shared:?}").contains(secret)));
}

#[test]
fn a_bad_address_is_refused_with_its_cause() {
    for (location, endpoint, expected) in [
        ("fleet/main", "http://127.0.0.1", "s3://BUCKET/PREFIX"),
        ("s3:///main", "http://127.0.0.1", "a bucket"),
        ("s3://a?b/main", "http://127.0.0.1", "a bucket"),
        ("s3://fleet/../other", "http://127.0.0.1", "a prefix"),
        ("s3://fleet", "127.0.0.1:9000", "http://HOST:PORT"),
        ("s3://fleet", "http://user:hidden@127.0.0.1", "no user"),
    ] {
        let error = S3Store::new(location, endpoint, "us-east-1").unwrap_err().to_string();
        assert!(error.contains(expected) && !error.contains("hidden"), "{location} {endpoint}: {error}");
    }
    let desk = Desk::with(&[]);
    let (code, report) = transfer(&desk, "", &format!("pull --trust {}", generate_key(&desk)), &[]);
    assert!(code == 2 && report["error"].as_str().unwrap().contains("AWS_ENDPOINT_URL"), "{report}");
}

#[test]
fn no_call_waits_for_a_store_that_does_not_answer() {
    let (release, released) = mpsc::channel::<()>();
    let silent = Mock::new(move |_| released.recv().map_err(std::io::Error::other));
    let mut patient = store(&silent.endpoint);
    (patient.answer_timeout, patient.timeout) = (Duration::MAX, Duration::MAX);
    let node = reader(patient);
    let module = node.call(1);
    wait_until(|| silent.heard().len() == 1);
    [1, 2].into_iter().for_each(|number| drop(node.call(number)));
    assert_eq!(module.state(), ModuleState::Compiling);
    drop(release);
    [1, 2].into_iter().for_each(|number| node.reach_optimized(number));
    assert_eq!(silent.heard().len(), 1, "a store that has failed is left alone");
}

#[test]
fn a_store_that_is_slow_endless_or_wrong_costs_only_a_compile() {
    let endless = |pause: u64, piece: usize| {
        Mock::new(move |client| {
            write!(client, "{OK}\r\n")?;
            loop {
                client.write_all(&vec![0; piece])?;
                std::thread::sleep(Duration::from_millis(pause));
            }
        })
    };
    let elsewhere = Mock::saying(String::new());
    let redirect = format!("HTTP/1.1 307 Moved\r\nLocation: {}\r\nContent-Length: 0\r\n\r\n", elsewhere.endpoint);
    for (mock, expected) in [
        (endless(20, 1), "took too long"),
        (endless(0, 1 << 16), "more than 65536 bytes"),
        (Mock::saying(format!("{OK}Content-Length: 99999999999\r\n\r\n")), "more than 65536 bytes"),
        (Mock::saying(format!("{OK}Content-Length: 4\r\n\r\ncode")), "not signed"),
        (Mock::saying("\x1b[31mno HTTP at all\r\n\r\n".into()), "no well-formed answer"),
        (Mock::saying(redirect), "no redirect is followed"),
    ] {
        let mut bounded = store(&mock.endpoint);
        bounded.max_object_bytes = 1 << 16;
        if expected.ends_with("too long") {
            bounded.timeout = Duration::from_millis(200);
        } else {
            bounded.answer_timeout = bounded.timeout;
        }
        let node = reader(bounded);
        node.reach_optimized(3);
        assert!(node.counts()[..2] == [1, 0] && node.has_notice(expected), "{:?}", node.engine.notices());
        assert!(!format!("{:?}", mock.heard()).contains(SECRET_KEY) && !node.has_notice("X-Amz"));
    }
    assert_eq!(elsewhere.heard(), [""; 0]);
}

#[test]
fn only_the_endpoint_is_contacted_even_without_credentials() {
    let (desk, other) = (Desk::with(&[]), Mock::saying(String::new()));
    let mock = Mock::saying(format!("{OK}Content-Length: 7\r\n\r\n<html/>"));
    let detours = ["ALL_PROXY", "http_proxy", "HTTP_PROXY", "AWS_EC2_METADATA_SERVICE_ENDPOINT"];
    let mut variables = detours.map(|name| (name, &*other.endpoint)).to_vec();
    variables.extend(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "NO_PROXY", "no_proxy"].map(|name| (name, "")));
    let (code, report) = transfer(&desk, &mock.endpoint, &format!("pull --trust {}", generate_key(&desk)), &variables);
    assert!(code == 3 && report["error"].as_str().unwrap().contains("cannot be read"), "{report}");
    let [request] = &mock.heard()[..] else { panic!("{:?}", mock.heard()) };
    assert!(request.starts_with("GET /fleet/?") && request.contains("prefix=main%20net%2Fv1%2F"), "{request}");
    assert_eq!(other.heard(), [""; 0]);
}

#[test]
fn an_object_that_is_denied_twice_does_not_stop_a_pull() {
    let (desk, asked) = (Desk::with(&[]), AtomicUsize::new(0));
    let folder = format!("main net/v1/{}", tierce_compiler::BUILD_ID.replace('+', "-"));
    let objects = ["a", "b"].map(|digit| format!("<Contents><Key>{folder}/{}</Key></Contents>", digit.repeat(64)));
    let list = format!(
        r#"<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">{}</ListBucketResult>"#,
        objects.concat()
    );
    let mock = Mock::new(move |client| match asked.fetch_add(1, Ordering::Relaxed) {
        0 => write!(client, "{OK}\r\n{list}"),
        1 | 2 => write!(client, "HTTP/1.1 503 Slow Down\r\n\r\n"),
        _ => write!(client, "{OK}\r\ncode"),
    });
    let line = format!("pull --trust {}", generate_key(&desk));
    let (code, report) = transfer(&desk, &mock.endpoint, &line, &[("AWS_SESSION_TOKEN", "for-an-hour")]);
    let causes = [0, 1].map(|position| report["rejections"][position]["cause"].as_str());
    assert_eq!((code, causes), (1, [Some("it answered 503"), Some("it is not signed, or is cut short")]), "{report}");
    assert!(mock.heard().iter().all(|request| request.contains("X-Amz-Security-Token=for-an-hour")));
}
