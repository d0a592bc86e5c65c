//! The corners of RFC 9110 and RFC 9112.

use crate::support::*;

#[test]
fn if_none_match_stops_a_write_to_what_exists() {
    let (server, admin, _) = site();
    let only_new = admin.with("if-none-match", "*");
    let first = only_new.create("tags/t", json!({}));
    let current = admin.with("if-none-match", &admin.get("tags/t").header("etag"));
    admin.open_branch("b");
    let schedule = format!("system/schedules/{}", schedule(&admin, "publish", "tags/t"));
    server.secret(json!({ "name": "kept", "role": "reader" }));
    for reply in [
        only_new.try_save("tags/t", json!({ "name": "x" })),
        only_new.try_save(&draft("tags/t"), json!({ "name": "x" })),
        current.try_save("tags/t", json!({ "name": "x" })),
        only_new.delete("tags/t"),
        only_new.post("tags/t/unpublish"),
        only_new.delete("system/branches/b"),
        only_new.delete(&schedule),
        only_new.delete("system/tokens/kept"),
    ] {
        reply
            .fails(412, "precondition-failed")
            .blames("If-None-Match");
    }
    assert_eq!(admin.history("tags/t"), [first]);
    admin.get("system/tokens/kept").is(200);
    admin.save("tags/t", json!({ "name": "x" }));
    current.save("tags/t", json!({ "name": "y" }));
}

#[test]
fn a_304_has_no_length_and_a_request_has_one_host() {
    let (server, _, anonymous) = site();
    let send = |start: &str, headers: &str| {
        read_to_close(server.open(format!(
            "{start} HTTP/1.1\r\n{headers}Connection: close\r\n\r\n"
        )))
    };
    let etag = anonymous.with("host", "h").get("tags").header("etag");
    // The first of these misses the cache.
    for method in ["HEAD", "HEAD", "GET"] {
        let headers = format!("Host: h\r\nIf-None-Match: {etag}\r\n");
        let reply = send(&format!("{method} /jsonapi/tags"), &headers);
        assert!(
            reply.contains(" 304 ") && !reply.contains("content-length"),
            "{reply}"
        );
    }
    for path in ["/jsonapi/tags", "/health"] {
        let reply = send(&format!("GET {path}"), "Host: h\r\nHost: other\r\n");
        assert_holds(&reply, &[" 400 ", "one Host"]);
    }
    let reply = send("GET http://named/jsonapi/tags", "Host: h\r\n");
    assert_holds(&reply, &["http://named/jsonapi/tags"]);
}

#[test]
fn a_compressed_body_is_refused_as_such() {
    let (_server, admin, _) = site();
    let gzipped = admin.with("content-encoding", "gzip");
    let reply = gzipped.try_send("POST", "tags", [0x1f, 0x8b, 8]).unwrap();
    let reply = reply.fails(415, "unsupported-media-type");
    assert_eq!(
        reply.blames("Content-Encoding").header("accept-encoding"),
        "identity"
    );
    admin
        .with("content-encoding", "identity")
        .create("tags/t", json!({}));
}
